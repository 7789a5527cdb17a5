import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { PAGES, filesIn, read } from '../support/docs';
import { ROOT } from '../support/processes';

const found = (text, pattern) => [...new Set(Array.from(text.matchAll(pattern), (match) => match[1]))].sort();
const source = filesIn('src', '.ts', true).map(read).join('\n');

it('every link leads to a file, and to a heading in it', () => {
  const anchors = (path) =>
    found(read(path), /^#+ (.*)/gm).map((title) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  const links = PAGES.flatMap((page) => found(read(page), /\]\(([^) ]+)\)/g).map((link) => [page, ...link.split('#')]));
  const broken = links.filter(([page, file, anchor]) => {
    const target = file ? join(dirname(page), file) : page;
    return !existsSync(join(ROOT, target)) || (anchor && !anchors(target).includes(anchor));
  });
  expect([links.length > 50, broken]).toEqual([true, []]);
});

it('the README lists every page', () => {
  expect(found(read('README.md'), /\((docs\/[\w-]+\.md)\)/g)).toEqual(PAGES.slice(1).sort());
});

it('the errors page and the ErrorCode type have every code that the source raises', () => {
  const documented = found(read('docs/errors.md'), /^\| `([A-Z_]+)`/gm);
  const raised = found(source, /(?:RxwireError|Refusal)\(\s*'([A-Z_]+)'/g);
  expect(documented).toEqual(expect.arrayContaining(raised));
  expect(found(read('src/errors.ts'), /\| '([A-Z_]+)'/g)).toEqual(
    documented.filter((code) => !/^E(ADDR|CONN|NAME)/.test(code)),
  );
});

it('the limits page has every option that is a limit or a duration with a default', () => {
  const options = found(source, /Default [^*]*\*\/\s*(max\w+|\w+Ms)\?/g);
  const page = read('docs/limits.md') + read('docs/testing.md');
  expect([options.length > 30, options.filter((name) => !page.includes(`\`${name}\``))]).toEqual([true, []]);
});
