// The last release, built from git history, against this code: each one's client, server and hub with the other's.
import { execFileSync } from 'node:child_process';
import { mkdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { buildSync } from 'esbuild';
import { NEVER, concat, defer, firstValueFrom, lastValueFrom, of, toArray } from 'rxjs';
import * as core from 'rxwire';
import * as server from 'rxwire/gateway';
import * as node from 'rxwire/node';
import * as redis from 'rxwire/redis';
import { z } from 'zod';
import { collect, valuesOf } from '../support/gateway';
import { afterTest, bind, caught, coded, until } from '../support/harness';
import { ROOT } from '../support/processes';
import { startRedis } from '../support/redis';

const RELEASE = 'c750289';
/** Inside node_modules, where it finds its dependencies. */
const folder = join(ROOT, `node_modules/.cache/rxwire-${RELEASE}-${process.pid}`);
const versions = { present: { ...core, ...server, ...node, ...redis }, released: undefined };

beforeAll(() => {
  mkdirSync(folder, { recursive: true });
  const archive = execFileSync('git', ['archive', RELEASE, 'src'], { cwd: ROOT, maxBuffer: Infinity });
  execFileSync('tar', ['-x', '-C', folder], { input: archive });
  const contents = ['index', 'node', 'gateway', 'redis'].map((entry) => `export * from './src/${entry}';`).join('');
  const outfile = join(folder, 'all.js');
  const tsconfigRaw = { compilerOptions: { useDefineForClassFields: false } };
  buildSync({
    stdin: { contents, resolveDir: folder },
    bundle: true,
    platform: 'node',
    packages: 'external',
    tsconfigRaw,
    outfile,
  });
  versions.released = jest.requireActual(outfile);
  expect(versions.released.upload).toBeUndefined();
});
afterAll(() => rmSync(folder, { recursive: true, force: true }));

const serveWith = (version, routes, options = {}) =>
  bind(version.acceptWebSocket, version.serve(version.gateway(routes, options)), { port: 0 });

function dialWith(version, port, options = {}) {
  const session = defer(() => version.connectWebSocket({ url: `ws://127.0.0.1:${port()}` }));
  const client = version.connectGateway(session, { minDelayMs: 1, maxDelayMs: 20, ...options });
  afterTest(() => client.close());
  return client;
}

const serializer = { name: 'text', encode: String, decode: String };

describe.each([
  ['released', 'present'],
  ['present', 'released'],
])('a %s client and a %s server', (atClient, atServer) => {
  it('have calls, refusals, streams and topics, across a shutdown', async () => {
    const { routeBuilder, memoryHub, Refusal } = versions[atServer];
    const [route, hub, slow] = [routeBuilder(), memoryHub(), []];
    const routes = {
      echo: route.call({
        input: z.object({ a: z.array(z.string()) }).optional(),
        handle: (input, { identity }) => [input, identity],
      }),
      refuse: route.call({ handle: () => Promise.reject(new Refusal('NO', 'Not now', { more: 1 })) }),
      slow: route.call({ handle: () => new Promise((resolve) => slow.push(resolve)) }),
      count: route.stream({ handle: () => Array(600).keys() }),
      topic: route.topic({ hub, handle: () => 't' }),
    };
    const nodes = await Promise.all(
      [0, 1].map(() => serveWith(versions[atServer], routes, { authenticate: (token) => token })),
    );
    const order = [nodes[0].port];
    const client = dialWith(versions[atClient], () => order.shift() ?? nodes[1].port, { credentials: () => 'ada' });
    const log = collect(client.stream('topic'));
    expect(await client.call('echo', { a: ['é\n'] })).toEqual([{ a: ['é\n'] }, 'ada']);
    expect([await caught(client.call('echo', 1)), await caught(client.call('refuse'))]).toEqual([
      coded('INVALID_INPUT'),
      coded('NO', /^Not now$/),
    ]);
    expect(await lastValueFrom(client.stream('count').pipe(toArray()))).toEqual([...Array(600).keys()]);
    await hub.publish('t', 1);
    const call = client.call('slow');
    await until(() => slow[0]);
    const stopped = nodes[0].service.shutdown();
    await hub.publish('t', 2);
    slow[0]('done');
    await stopped;
    await until(() => log.values.length === 2);
    expect([await call, valuesOf(log.values)]).toEqual(['done', [1, 2]]);
  });

  it('say so if the present one has a serializer', async () => {
    const options = (version) => (version === 'present' ? { serializer } : {});
    const { port } = await serveWith(versions[atServer], {}, options(atServer));
    expect(await caught(dialWith(versions[atClient], () => port, options(atClient)).call('any'))).toEqual(
      coded('WRONG_SERIALIZER', /"text"/),
    );
  });
});

it('an upload to a released server fails clearly', async () => {
  const { port } = await serveWith(versions.released, {});
  const client = dialWith(versions.present, () => port);
  expect(await caught(core.upload(client, 'file', { body: new Blob(['a']) }))).toEqual(
    coded('NO_SUCH_ROUTE', /"file"/),
  );
});

it('a released client gets the last messages, signs in anew when it expires, and stays away', async () => {
  const [route, hub] = [server.routeBuilder(), server.memoryHub()];
  await hub.publish('t', 'earlier');
  const routes = {
    topic: route.topic({ hub, handle: () => ({ topic: 't', last: 1 }) }),
    who: route.stream({ handle: (_, { identity }) => concat(of(identity), NEVER) }),
  };
  const expiresAt = (token) => (token === 1 ? Date.now() + 300 : undefined);
  const { port } = await serveWith(versions.present, routes, {
    hub,
    authenticate: (token) => token,
    userOf: () => 'ada',
    expiresAt,
  });
  let token = 0;
  const client = dialWith(versions.released, () => port, { credentials: () => ++token });
  const log = collect(client.stream('who'));
  expect((await firstValueFrom(client.stream('topic'))).value).toBe('earlier');
  await until(() => log.values.includes(2));
  await hub.sendAway('ada', { reason: 'Banned', mayReturn: false });
  expect(await until(() => log.error)).toEqual(coded('UNAUTHORIZED', /Banned/));
});

it.each([0, 1])('both hubs share the topics of database %i, history and live', async (database) => {
  const url = `${(await startRedis()).url}/${database}`;
  const hubs = await Promise.all([versions.released, versions.present].map((version) => version.redisHub({ url })));
  afterTest(() => Promise.all(hubs.map((hub) => hub.close())));
  const early = hubs.map((hub) => collect(hub.subscribe('t')));
  await Promise.all(hubs.map((hub) => hub.publish('other', 0)));
  for (let i = 0; i < 6; i++) {
    await hubs[i % 2].publish('t', { i, text: 'a b\n😀' });
    await until(() => early.every(({ values }) => values.length === i + 1), 5000);
  }
  const late = hubs.map((hub) => collect(hub.subscribe('t', { after: early[0].values[0].id })));
  await until(() => late.every(({ values }) => values.length === 5));
  expect([early[1].values, late[0].values, late[1].values]).toEqual([
    early[0].values,
    early[0].values.slice(1),
    early[0].values.slice(1),
  ]);
  expect(valuesOf(early[0].values).map(({ i }) => i)).toEqual([0, 1, 2, 3, 4, 5]);
});
