import { transformSync } from 'esbuild';
import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from './processes';

export const read = (path) => readFileSync(join(ROOT, path), 'utf8');

export const filesIn = (folder, suffix, recursive = false) =>
  readdirSync(join(ROOT, folder), { recursive })
    .map((name) => `${folder}/${name}`)
    .filter((path) => path.endsWith(suffix));

export const PAGES = ['README.md', ...filesIn('docs', '.md')];

/** The fenced blocks of one language. A block is named by a first line such as `// server.ts`, or else by its line. */
export function blocksOf(text, language = 'ts') {
  return Array.from(text.matchAll(new RegExp(`^\`\`\`${language}\\n([^]*?)^\`\`\`$`, 'gm')), ({ 1: code, index }) => {
    const file = /^\/\/ ([\w.-]+\.(?:tsx?|js))\n/.exec(code)?.[1];
    const prints = Array.from(code.matchAll(/\/\/ prints: (.*)/g), ([, line]) => `${line}\n`).join('');
    return { code, file, prints, name: file ?? `line-${text.slice(0, index).split('\n').length}.ts` };
  });
}

/** The exports of a page's named block, run in this process. `given` stands for what the block only declares. */
export function load(page, file, given = {}, change = (code) => code) {
  const { code } = blocksOf(read(page)).find((block) => block.file === file);
  const module = { exports: {} };
  const script = transformSync(change(code), { loader: 'ts', format: 'cjs' }).code;
  new Function('module', 'require', ...Object.keys(given), script)(module, require, ...Object.values(given));
  return module.exports;
}
