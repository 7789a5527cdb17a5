// Builds dist/cjs, which Node.js loads for both `import` and `require`, and dist/esm for bundlers.
// The types are checked by `npm run typecheck`.
import { spawn } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, readFileSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { PAGE_INPUTS, buildPage } from './build-page.mjs';

const STAMP = 'dist/.sources';

const require = createRequire(import.meta.url);
const compiler = require.resolve('typescript/bin/tsc');
async function tsc(...flags) {
  const child = spawn(process.execPath, [compiler, '-p', 'tsconfig.build.json', '--noCheck', ...flags], {
    stdio: 'inherit',
  });
  const [code] = await once(child, 'exit');
  if (code !== 0) process.exit(code ?? 1);
}

// Each kind of test builds first, and most often nothing has changed.
const sources = readdirSync('src', { recursive: true }).filter((name) => name.endsWith('.ts'));
const inputs = [
  ...sources.sort().map((name) => `src/${name}`),
  'tsconfig.json',
  'tsconfig.build.json',
  'scripts/build.mjs',
  ...PAGE_INPUTS,
];
const hash = createHash('sha256').update(require('typescript/package.json').version);
for (const file of inputs) hash.update(`${file}\0`).update(readFileSync(file));
const stamp = hash.digest('hex');
if (existsSync(STAMP) && readFileSync(STAMP, 'utf8') === stamp) process.exit();

rmSync('dist', { recursive: true, force: true });
const AS_MODULES = '--module es2022 --moduleResolution bundler --outDir dist/esm --declaration false';
await Promise.all([tsc(), tsc(...AS_MODULES.split(' '))]);

// An entry that needs an optional peer says so, ahead of Node's own message. Bundlers have theirs.
for (const [entry, peer] of Object.entries({ serial: 'serialport', redis: 'redis', otel: '@opentelemetry/api' })) {
  const file = `dist/cjs/${entry}.js`;
  const advice = JSON.stringify(`rxwire/${entry} needs the package ${peer}; run: npm install ${peer}`);
  const guard = `try { require('${peer}'); } catch (cause) {
  if (cause.code !== 'MODULE_NOT_FOUND' || !cause.message.includes("'${peer}'")) throw cause;
  throw Object.assign(new Error(${advice}, { cause }), { code: cause.code });
}`;
  writeFileSync(file, readFileSync(file, 'utf8').replace('"use strict";', `$&\n${guard}`));
}

// ES modules must name their imports in full.
for (const name of readdirSync('dist/esm', { recursive: true }).filter((file) => file.endsWith('.js'))) {
  const file = `dist/esm/${name}`;
  writeFileSync(file, readFileSync(file, 'utf8').replace(/^((?:import|export) .* from '\.[^']*)';$/gm, "$1.js';"));
}
writeFileSync('dist/esm/package.json', '{ "type": "module", "sideEffects": false }\n');
buildPage();
writeFileSync(STAMP, stamp);
