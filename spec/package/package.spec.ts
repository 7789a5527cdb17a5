// The package as users get it: installed by npm into a folder outside the checkout.
import { execFileSync } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, relative } from 'node:path';
import { pathToFileURL } from 'node:url';
import { buildSync, transformSync } from 'esbuild';
import { blocksOf, read } from '../support/docs';
import { freePort } from '../support/harness';
import { ROOT, run, start } from '../support/processes';

jest.setTimeout(900_000);

const base = mkdtempSync(join(tmpdir(), 'rxwire-package-'));
const tarball = join(base, 'rxwire.tgz');
const repository = join(base, 'repository');
const OK = { code: 0, output: '' };
const tool = (name) => join(ROOT, 'node_modules/.bin', name);
const sh = (script, cwd) =>
  execFileSync('bash', ['-ec', script], {
    cwd,
    stdio: 'pipe',
    env: { ...process.env, npm_config_prefer_offline: 'true' },
  });

beforeAll(() => {
  sh(`npm pack --ignore-scripts --pack-destination '${base}' && mv '${base}'/rxwire-*.tgz '${tarball}'`, ROOT);
  cpSync(ROOT, repository, {
    recursive: true,
    filter: (path) => !/^(node_modules|dist|\.git|docs)$/.test(relative(ROOT, path)),
  });
  sh('git init -q && git add -A && git -c user.name=test -c user.email=test@localhost commit -qm copy', repository);
});
afterAll(() => rmSync(base, { recursive: true, force: true }));

const PROGRAM = `
const onListening = async (service: wire.Service) => {
  const client = wire.createClient(node.connectTcp({ port: service.address.port ?? 0 }).pipe(wire.lines()));
  const reply: string = await client.request('hi');
  // @ts-expect-error: a line is a string
  await client.request(1).catch(() => undefined);
  await client.close();
  await service.shutdown();
  console.log(reply);
};
node.acceptTcp({ port: 0, onListening }).pipe(wire.serve((session) => session.pipe(wire.lines(), wire.respond((line) => line + '!')))).subscribe();`;

describe.each([
  ['npm pack', tarball],
  ['a git URL', `git+${pathToFileURL(repository)}`],
])('installed from %s', (name, source) => {
  const cwd = join(base, name);
  const write = (file, text) => writeFileSync(join(cwd, file), text);
  const node = (...args) => run(process.execPath, args, { cwd });
  const tsc = (...args) => run(tool('tsc'), ['--strict', '--target', 'es2022', ...args], { cwd });

  beforeAll(() => {
    mkdirSync(cwd);
    write('package.json', '{}');
    sh(`npm install '${source}' rxjs@7.8.0 @types/node@20`, cwd);
  });

  it('runs a server and a client through import and through require, with right types', async () => {
    write('esm.mts', `import * as wire from 'rxwire'; import * as node from 'rxwire/node'; ${PROGRAM}`);
    write('cjs.cts', `import wire = require('rxwire'); import node = require('rxwire/node'); ${PROGRAM}`);
    expect(await tsc('--module', 'nodenext', '--types', 'node', 'esm.mts', 'cjs.cts')).toEqual(OK);
    expect([await node('esm.mjs'), await node('cjs.cjs')]).toEqual(Array(2).fill({ code: 0, output: 'hi!\n' }));
  });

  it('is one copy for import and require, and shares no name with RxJS', async () => {
    write(
      'same.cjs',
      `const assert = require('node:assert');
      for (const entry of ['rxwire', 'rxwire/node', 'rxwire/gateway', 'rxwire/inspect', 'rxwire/testing']) {
        import(entry).then((imported) => {
          for (const [key, value] of Object.entries(require(entry))) {
            assert.strictEqual(imported[key], value, key);
            assert(!(key in require('rxjs')), key);
          }
          console.log(entry);
        });
      }`,
    );
    const { code, output } = await node('same.cjs');
    expect([code, output.trim().split('\n').length]).toEqual([0, 5]);
  });

  it.each([
    ['redis', 'redis'],
    ['serial', 'serialport'],
    ['otel', '@opentelemetry/api'],
  ])('leaves out the peer of rxwire/%s, and says what to install', async (entry, peer) => {
    expect(existsSync(join(cwd, 'node_modules', peer))).toBe(false);
    for (const load of ['require', 'import'])
      expect((await node('-e', `${load}('rxwire/${entry}')`)).output).toContain(`npm install ${peer}`);
  });

  it("serves the inspector's page", async () => {
    const script = `require('rxwire/inspect').createInspector({ quiet: true }).url.then(async (url) => {
      for (const name of ['', 'style.css', 'main.js']) console.log((await (await fetch(url + name)).text()).length > 1000);
    })`;
    expect(await node('-e', script)).toEqual({ code: 0, output: 'true\n'.repeat(3) });
  });

  it('gives a page types and a bundle with nothing of Node.js', async () => {
    write('page.ts', "export * from 'rxwire'; export * from 'rxwire/operators';");
    expect(await tsc('--noEmit', '--module', 'preserve', '--lib', 'es2022,dom', 'page.ts')).toEqual(OK);
    const { metafile } = buildSync({
      entryPoints: ['page.ts'],
      absWorkingDir: cwd,
      bundle: true,
      format: 'esm',
      write: false,
      metafile: true,
    });
    const foreign = Object.keys(metafile.inputs).filter(
      (path) => !/^node_modules\/(rxwire\/dist\/esm|rxjs|tslib)\//.test(path) || path.includes('/node/'),
    );
    expect(foreign).toEqual(['page.ts']);
  });
});

it('runs an asynchronous marble test on jest, vitest and node:test', async () => {
  const cwd = join(base, 'runners');
  mkdirSync(cwd);
  writeFileSync(join(cwd, 'package.json'), '{}');
  sh(`npm install '${tarball}' rxjs jest@30 vitest@3`, cwd);
  const source = (prelude) => `${prelude}
    import { setTimeout as sleep } from 'node:timers/promises';
    import { respond } from 'rxwire';
    import { marbleSession, runMarbles } from 'rxwire/testing';
    const slow = respond(async (letter) => (await sleep(60_000), new Promise((done) => setTimeout(done, 1, letter))));
    const expecting = (diagram) => () =>
      runMarbles((helpers) => marbleSession(helpers, { pipeline: slow, input: 'a' }).expectWritten(diagram));
    test('right', expecting('60s -a'));
    test('wrong', expecting('60s a'));`;
  writeFileSync(join(cwd, 'a.spec.js'), transformSync(source(''), { format: 'cjs' }).code);
  writeFileSync(join(cwd, 'b.spec.mjs'), source("import { test } from 'vitest';"));
  writeFileSync(join(cwd, 'c.spec.mjs'), source("import { test } from 'node:test';"));
  for (const [command, summary] of [
    ['npx jest a.spec', /1 failed, 1 passed/],
    ['npx vitest run b.spec', /1 failed \| 1 passed/],
    ['node --test c.spec.mjs', /pass 1\n. fail 1/],
  ]) {
    const { output } = await run('bash', ['-c', command], { cwd, env: { NO_COLOR: '1' } });
    expect(output).toMatch(summary);
    expect(output).toContain('differ from frame 60000');
  }
});

it('passes publint and arethetypeswrong', async () => {
  expect(await run(tool('publint'), ['run', '--strict', tarball])).toMatchObject({ code: 0 });
  expect(await run(tool('attw'), [tarball])).toMatchObject({ code: 0 });
});

it('has a lock file without download addresses', () => {
  const { packages } = JSON.parse(read('package-lock.json'));
  expect(Object.keys(packages).filter((name) => packages[name].resolved)).toEqual([]);
});

it('works as the tutorial says, from an empty folder', async () => {
  const page = read('docs/tutorial.md').replaceAll('7000', `${await freePort()}`);
  sh(blocksOf(page, 'sh')[0].code.replace('../rxwire/rxwire-0.1.0.tgz', `'${tarball}'`), base);
  const cwd = join(base, 'store');
  for (const { file, code } of blocksOf(page)) writeFileSync(join(cwd, file), code);
  writeFileSync(join(cwd, 'tsconfig.json'), blocksOf(page, 'json')[0].code);
  expect(readdirSync(cwd)).toContain('protocol.test.ts');
  expect(await run('npx', ['tsc'], { cwd })).toEqual(OK);
  expect(await run('npx', ['tsx', '--test', 'protocol.test.ts'], { cwd })).toEqual({
    code: 0,
    output: expect.stringContaining('pass 2'),
  });
  // Not through npx, so that ending this process ends the server.
  const server = start(process.execPath, ['--import', 'tsx', 'server.ts'], { cwd });
  await server.printed(/Listening/);
  expect(await run('npx', ['tsx', 'client.ts'], { cwd })).toEqual({ code: 0, output: 'hello there\n' });
  await server.printed(/Session 1 closed/);
});
