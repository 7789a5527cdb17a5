// The code in the docs and in TSDoc examples, against the built package.
import { transformSync } from 'esbuild';
import { PAGES, blocksOf, filesIn, read } from '../support/docs';
import { dial, freePort } from '../support/harness';
import { run, start } from '../support/processes';
import { project } from '../support/project';

function compile(files) {
  const [{ code: settings }] = blocksOf(read('docs/tutorial.md'), 'json');
  return run(process.execPath, [
    require.resolve('typescript/bin/tsc'),
    '-p',
    project({ ...files, 'tsconfig.json': settings }),
  ]);
}

const GIVEN = `declare const session: import('rxwire').ByteSession; declare const channel: import('rxwire').Channel<string>;`;

function examplesInTsDoc() {
  const ours = Object.keys(JSON.parse(read('package.json')).exports).filter((path) => !path.endsWith('.json'));
  const entries = ['rxjs', 'rxjs/testing', ...ours.map((path) => `rxwire${path.slice(1)}`)];
  // Where rxwire/operators has a name of RxJS's, ours is meant.
  const homes = new Map(
    entries.flatMap((entry) => Object.keys(jest.requireActual(entry)).map((name) => [name, entry])),
  );
  const imports = entries.map(
    (entry) => `import { ${[...homes.keys()].filter((name) => homes.get(name) === entry).join()} } from '${entry}';`,
  );
  const prelude = `${imports.join('')}${read('spec/docs/given.txt').replaceAll('\n', ' ')}`;
  return filesIn('src', '.ts', true).flatMap((path) =>
    blocksOf(read(path).replace(/^ *\* ?/gm, '')).map(({ name, code }) => [
      `${path}/${name}`,
      `${prelude} {\n${code}}`,
    ]),
  );
}

describe('in one run of the compiler, most of whose time goes to loading the types', () => {
  const inDocs = PAGES.flatMap((page) => blocksOf(read(page)).map(({ name, code }) => [`${page}/${name}`, code]));
  const inTsDoc = examplesInTsDoc();
  let compiled;
  /** The compiler's complaints, but for those about the folder that the other test covers. */
  async function complaints(otherFolder) {
    const { code, output } = await (compiled ??= compile({
      ...Object.fromEntries([...inDocs, ...inTsDoc]),
      'given.d.ts': GIVEN,
    }));
    expect(code === 0).toBe(output === '');
    return output.split(/\n(?! )/).filter((complaint) => complaint && !otherFolder.test(complaint));
  }

  it('the code in the docs compiles, but for the lines that an "// error:" follows, which get that message', async () => {
    const quoted = inDocs.flatMap(([path, code]) =>
      code.split('\n').flatMap((line, lineBefore) => {
        const message = /^\/\/ error: (.*)/.exec(line)?.[1];
        return message ? [{ place: `${path}(${lineBefore}`, lines: expect.arrayContaining([message]) }] : [];
      }),
    );
    const made = (await complaints(/^\S*\bsrc\//)).map((complaint) => ({
      place: /(?:docs\/[\w-]+|README)\.md\/[^,]*/.exec(complaint)?.[0],
      lines: complaint.split('\n').map((line) => line.replace(/^.*error TS\d+:/, '').trim()),
    }));
    expect([inDocs.length > 20, quoted.length > 5, made]).toEqual([true, true, quoted]);
  }, 120_000);

  it('the TSDoc examples compile', async () => {
    expect([inTsDoc.length > 50, await complaints(/^\S*\.md\//)]).toEqual([true, []]);
  }, 120_000);
});

/** Writes a page's blocks as JavaScript, and starts its server if it has one. */
async function setUp(page) {
  const port = await freePort();
  const text = read(page).replaceAll('7000', `${port}`);
  const blocks = [...blocksOf(text), ...blocksOf(text, 'js')];
  const toJavaScript = ({ name, code }) => [name.replace(/ts$/, 'js'), transformSync(code, { loader: 'ts' }).code];
  const cwd = project(Object.fromEntries(blocks.map(toJavaScript)));
  const server = blocks.some(({ file }) => file === 'server.ts') && start(process.execPath, ['server.js'], { cwd });
  if (server) await server.printed(/Listening/);
  return { port, cwd, server };
}

const runnable = PAGES.flatMap((page) =>
  blocksOf(read(page))
    .filter(({ code, prints }) => prints || code.includes('rxwire/testing'))
    .map(({ name, prints }) => [page, name, prints]),
);

it.each(runnable)('%s: %s runs', async (page, name, prints) => {
  const { cwd } = await setUp(page);
  const result = await run(process.execPath, [name.replace(/ts$/, 'js')], { cwd });
  expect(result).toEqual({ code: 0, output: name.endsWith('.test.ts') ? expect.stringMatching(/pass [1-9]/) : prints });
});

it("the README's server stores what it is sent", async () => {
  const { port, server } = await setUp('README.md');
  (await dial(port)).socket.write('héllo\r\n');
  await server.printed(/'héllo'/);
  expect(server.output).toBe("Listening\n[ 'héllo' ]\n");
});
