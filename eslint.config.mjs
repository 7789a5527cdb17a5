import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import tseslint from 'typescript-eslint';
import { noImportCircle } from './scripts/no-import-circle.mjs';

// Each folder of src may import from those before it.
const LAYERS = [
  'support',
  'operators',
  'bytes',
  'contracts',
  'queues',
  'session',
  'pipeline',
  'codecs',
  'filters',
  'handlers',
  'server',
  'client',
  'transports',
  'capture',
  'gateway',
  'inspect',
  'testing',
];
const RXJS_INTERNALS = { regex: '^rxjs/(?!testing$)', message: "Import from 'rxjs' or 'rxjs/testing' only." };

// The core is `session` and `pipeline`. Filters and codecs reach it as users' do, and the rest through a few doors.
const only = (doors, message) => ({ regex: `(^|/)(?!(${doors.join('|')})$)(session|pipeline|queues)/[^/]+$`, message });
const AS_USERS = [
  only(['pipeline/define-filter'], 'Use FilterContext. If that is not enough, users need more too.'),
  { regex: '/support/(clock|time)$', message: 'Take the time and timers from FilterContext.' },
];
const THROUGH_DOORS = [
  only(
    [
      'session/(control|accepted|connector|tally)',
      'pipeline/(define-filter|explain|follow|tap|tunnel)',
      'queues/write-queue',
    ],
    'Use the operations of session/control.',
  ),
];

function boundaryOf(layer) {
  if (layer === 'codecs' || layer === 'filters') return AS_USERS;
  return LAYERS.indexOf(layer) > LAYERS.indexOf('pipeline') ? THROUGH_DOORS : [];
}

const layering = LAYERS.map((layer, i) => {
  const later = [...LAYERS.slice(i + 1), 'index', 'browser', 'node', 'redis', 'serial', 'otel'].join('|');
  const backwards = {
    regex: `^(\\.\\./)+(${later})(/[^.]|$)`,
    message: `Imports go this way only: ${LAYERS.join(' < ')}.`,
  };
  return {
    files: [`src/${layer}/**`],
    rules: { 'no-restricted-imports': ['error', { patterns: [RXJS_INTERNALS, backwards, ...boundaryOf(layer)] }] },
  };
});

export default defineConfig(
  { ignores: ['dist', 'coverage', 'docs/reference'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ['src/**/*.ts', 'examples/**/*.ts'],
    extends: [tseslint.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
      '@typescript-eslint/no-confusing-void-expression': ['error', { ignoreArrowShorthand: true }],
      // Handlers may return a reply or nothing.
      '@typescript-eslint/no-invalid-void-type': 'off',
    },
  },
  {
    files: ['spec/**/*.ts'],
    extends: [tseslint.configs.recommended],
    rules: { '@typescript-eslint/no-unused-expressions': 'off' },
    languageOptions: { globals: globals.jest },
  },
  layering,
  {
    files: ['src/**/*.ts'],
    plugins: { rxwire: { rules: { 'no-import-circle': noImportCircle } } },
    rules: {
      'rxwire/no-import-circle': 'error',
      'no-restricted-properties': ['error', { object: 'Date', property: 'now', message: 'Use support/clock.' }],
    },
  },
  { files: ['src/support/clock.ts'], rules: { 'no-restricted-properties': 'off' } },
);
