// Builds the inspector's page into a module of strings, so that it goes wherever the code does: into a bundle too.
import { copyFileSync, readFileSync, readdirSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { buildSync } from 'esbuild';

const PAGE = 'src/inspect/page';
const rxjs = createRequire(import.meta.url).resolve('rxjs/package.json');
const { version } = JSON.parse(readFileSync(rxjs, 'utf8'));

/** What the page is made of, beside the sources. */
const assets = readdirSync(PAGE, { recursive: true })
  .filter((name) => /\.(css|html)$/.test(name))
  .sort()
  .map((name) => `${PAGE}/${name}`);
export const PAGE_INPUTS = [...assets, 'scripts/build-page.mjs', rxjs];

function bundle(name, banner) {
  const options = { entryPoints: [`${PAGE}/${name}`], bundle: true, minify: true, target: 'es2022', banner };
  return buildSync({ ...options, write: false }).outputFiles[0].text;
}

export function buildPage() {
  const files = JSON.stringify({
    'index.html': readFileSync(`${PAGE}/index.html`, 'utf8'),
    'style.css': bundle('style.css'),
    'main.js': bundle('main.ts', { js: `/*! Includes RxJS ${version}, under the Apache License 2.0. */` }),
  });
  writeFileSync('dist/cjs/inspect/built-page.js', `"use strict";\nexports.FILES = ${files};\n`);
  writeFileSync('dist/esm/inspect/built-page.js', `export const FILES = ${files};\n`);
  copyFileSync(join(dirname(rxjs), 'LICENSE.txt'), 'dist/cjs/inspect/RXJS-LICENSE.txt');
}
