// The recipes of docs/gateway-frameworks.md, as they stand there.
import { join } from 'node:path';
import { buildSync } from 'esbuild';
import { gateway, memoryHub, routeBuilder } from 'rxwire/gateway';
import { acceptWebSocket } from 'rxwire/node';
import { z } from 'zod';
import { openPage } from '../support/browser';
import { blocksOf, read } from '../support/docs';
import { listen, until } from '../support/harness';
import { run } from '../support/processes';
import { project } from '../support/project';

jest.setTimeout(90_000);

const text = read('docs/gateway-frameworks.md');
const files = Object.fromEntries([...blocksOf(text), ...blocksOf(text, 'tsx')].map(({ name, code }) => [name, code]));

/** The page's routes, with a count of the streams that are open. */
async function serveRooms(server) {
  const [route, hub, open] = [routeBuilder(), memoryHub(), []];
  const counting = route.use(
    async ({ input }, next) => (open.push(input), next().finally(() => open.splice(open.indexOf(input), 1))),
  );
  const routes = { room: counting.topic({ hub, input: z.string(), handle: (topic) => ({ topic, last: 20 }) }) };
  await hub.publish('a', 'earlier');
  return { hub, open, ...(await listen(gateway(routes), { server, path: '/live' }, acceptWebSocket)) };
}

it('they compile', async () => {
  const compilerOptions = {
    strict: true,
    noEmit: true,
    skipLibCheck: true,
    module: 'nodenext',
    target: 'es2022',
    jsx: 'react-jsx',
    types: ['node'],
    experimentalDecorators: true,
  };
  const folder = project({ ...files, 'tsconfig.json': JSON.stringify({ compilerOptions }) });
  expect(Object.keys(files)).toEqual(expect.arrayContaining(['room.tsx', 'room.component.ts']));
  expect(await run(process.execPath, [require.resolve('typescript/bin/tsc'), '-p', folder])).toEqual({
    code: 0,
    output: '',
  });
});

it("React's survives StrictMode, with one link and one stream", async () => {
  const { page, server, problems } = await openPage(
    `import { StrictMode } from 'react'; import { createRoot } from 'react-dom/client'; import { Room } from './room';
    const root = createRoot(document.querySelector('main'));
    export const show = (name) => root.render(<StrictMode>{name && <Room name={name} />}</StrictMode>);`,
    project(files),
  );
  const { hub, open, sessions } = await serveRooms(server);
  const shows = (...lines) => until(async () => `${await page.locator('li').allTextContents()}` === `${lines}`);
  await page.evaluate("app.show('a')");
  await shows('earlier');
  await hub.publish('a', 'now');
  await shows('earlier', 'now');
  expect([open, sessions.length]).toEqual([['a'], 1]);
  sessions[0].channel.abort();
  await hub.publish('a', 'meanwhile');
  await shows('earlier', 'now', 'meanwhile');
  await page.evaluate("app.show('b')");
  await shows();
  await until(() => `${open}` === 'b');
  await page.evaluate('app.show()');
  await until(() => open.length === 0);
  expect(problems).toEqual([]);
});

it("React's renders on a server, which then exits", async () => {
  const folder = project(files);
  const contents =
    "import { renderToString } from 'react-dom/server'; import { Room } from './room'; console.log(renderToString(<Room name='a' />));";
  const outfile = join(folder, 'render.mjs');
  buildSync({
    stdin: { contents, resolveDir: folder, loader: 'tsx' },
    jsx: 'automatic',
    bundle: true,
    format: 'esm',
    packages: 'external',
    outfile,
  });
  expect(await run(process.execPath, [outfile])).toEqual({ code: 0, output: '<ul></ul>\n' });
});

it("Angular's shows a topic, and ends its stream and its link with the application", async () => {
  const { page, server, problems } = await openPage(
    `import '@angular/compiler'; import { createApplication } from '@angular/platform-browser';
    import { RoomComponent } from './room.component';
    export const start = async () => (globalThis.running = await createApplication()).bootstrap(RoomComponent, 'main') && 0;`,
    project(files),
  );
  const { hub, open, sessions } = await serveRooms(server);
  await page.evaluate('app.start()');
  await hub.publish('lobby', 'hello');
  await page.getByText('hello').waitFor();
  expect(open).toEqual(['lobby']);
  await page.evaluate('running.destroy()');
  await sessions[0].event('closed');
  expect([open, problems]).toEqual([[], []]);
});
