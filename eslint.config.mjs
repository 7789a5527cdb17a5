import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import { createNodeResolver, importX } from 'eslint-plugin-import-x';
import globals from 'globals';
import tseslint from 'typescript-eslint';

// Each folder of src may import from those before it.
const LAYERS = [
  'support',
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
  'gateway',
  'testing',
];
const RXJS_INTERNALS = { regex: '^rxjs/(?!testing$)', message: "Import from 'rxjs' or 'rxjs/testing' only." };

const layering = LAYERS.map((layer, i) => {
  const later = [...LAYERS.slice(i + 1), 'index', 'browser', 'node', 'redis', 'serial', 'otel'].join('|');
  const backwards = {
    regex: `^(\\.\\./)+(${later})(/|$)`,
    message: `Imports go this way only: ${LAYERS.join(' < ')}.`,
  };
  return {
    files: [`src/${layer}/**`],
    rules: { 'no-restricted-imports': ['error', { patterns: [RXJS_INTERNALS, backwards] }] },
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
    plugins: { 'import-x': importX },
    settings: {
      'import-x/extensions': ['.ts'],
      'import-x/resolver-next': [createNodeResolver({ extensions: ['.ts'] })],
    },
    rules: { 'import-x/no-cycle': ['error', { ignoreExternal: true }] },
  },
);
