import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { lines } from 'rxwire';
import { createInspector } from 'rxwire/inspect';
import WebSocket from 'ws';
import { afterTest, caught, coded, dial, listening, until, warnings } from '../support/harness';
import { ALL, inspected, startInspector, viewerOf } from '../support/inspector';

async function get(url, { path = new URL(url).pathname, ...options } = {}) {
  const [response] = await once(request(url, { path, agent: false, ...options }).end(), 'response');
  return response.resume();
}

function upgrade(url, { path = new URL(url).pathname, headers } = {}) {
  const socket = new WebSocket(`ws://${new URL(url).host}${path}live`, { headers });
  afterTest(() => socket.terminate());
  return new Promise((resolve) =>
    socket.on('open', () => resolve('open')).on('error', ({ message }) => resolve(message)),
  );
}

it('listens on loopback, and prints a URL whose token is new each time', async () => {
  const printed = jest.spyOn(console, 'error').mockImplementation(() => undefined);
  afterTest(() => printed.mockRestore());
  const [a, b] = [await startInspector({ quiet: false }), await startInspector()];
  expect(a.url).toMatch(/^http:\/\/127\.0\.0\.1:\d+\/[\w-]{32}\/$/);
  expect(new URL(a.url).pathname).not.toBe(new URL(b.url).pathname);
  expect(printed.mock.calls).toEqual([[`rxwire: the inspector is at ${a.url}`]]);
});

it('the token, the Host and the Origin are checked for the page and for its WebSocket', async () => {
  const { url } = await startInspector({ allowedHosts: [' Dev.Example.test '] });
  const { host, pathname } = new URL(url);
  const admitted = [
    {},
    { headers: { origin: `http://${host}` } },
    { headers: { host: 'localhost:9000', origin: 'http://localhost:9000' } },
    { headers: { host: '[::1]:9000' } },
    { headers: { host: 'dev.example.test', origin: 'https://dev.example.test' } },
  ];
  const refused = [
    { path: '/' },
    { path: '//' },
    { path: `${pathname.slice(0, -2)}/` },
    { path: `${pathname.slice(0, -1)}x/` },
    { path: `/x${pathname}` },
    { headers: { host: 'other.test', origin: 'http://other.test' } },
    { headers: { host: 'localhost.other.test' } },
    { headers: { host: '127.0.0.1.other.test' } },
    { headers: { origin: 'http://other.test' } },
    { headers: { origin: 'http://127.0.0.1:1' } },
    { headers: { origin: 'null' } },
  ];
  const outcomes = (cases) =>
    Promise.all(cases.map(async (how) => [(await get(url, how)).statusCode, await upgrade(url, how)]));
  expect(await outcomes(admitted)).toEqual(admitted.map(() => [200, 'open']));
  expect(await outcomes(refused)).toEqual(refused.map(() => [403, expect.stringContaining('401')]));
});

it('the page comes with a strict policy, and its URL works without the last slash', async () => {
  const { url } = await startInspector();
  const { headers } = await get(url);
  expect(headers).toMatchObject({ 'referrer-policy': 'no-referrer', 'cache-control': 'no-store' });
  expect(headers['content-security-policy']).toMatch(/^default-src 'none'.*frame-ancestors 'none'/);
  expect(headers['content-security-policy']).not.toMatch(/unsafe|http|\*/);
  expect((await fetch(url.slice(0, -1))).url).toBe(url);
  for (const name of ['constructor', 'session-1.pcapng', '../../package.json'])
    expect((await get(url, { path: new URL(url).pathname + name })).statusCode).toBe(404);
});

it('is read-only, and refuses bad input', async () => {
  const { url, port, service } = await inspected((session) => session.pipe(lines()));
  await dial(port);
  const { id } = await until(() => service.channels[0]);
  for (const method of ['POST', 'PUT', 'DELETE']) expect((await get(url, { method })).statusCode).toBe(405);
  const { client } = await viewerOf(url);
  for (const name of ['close', 'write', 'session'])
    expect(await caught(client.call(name, id))).toEqual(coded('NO_SUCH_ROUTE'));
  const inputs = [
    ['session', '1'],
    ['list', null],
    ['list', { ...ALL, sort: '__proto__' }],
    ['list', { ...ALL, page: -1 }],
  ];
  for (const [name, input] of inputs)
    expect(await caught(client.iterate(name, input).next())).toEqual(coded('INVALID_INPUT'));
  expect(service.channels[0].state).toBe('open');
});

it('serves no more than 8 pages', async () => {
  warnings();
  const { url } = await startInspector();
  const outcomes = await Promise.all(Array.from({ length: 9 }, () => upgrade(url)));
  expect(outcomes.filter((outcome) => outcome !== 'open')).toEqual([expect.stringContaining('503')]);
});

it('a port that is taken is told, and the program goes on', async () => {
  const printed = jest.spyOn(console, 'error').mockImplementation(() => undefined);
  afterTest(() => printed.mockRestore());
  const inspector = createInspector({ port: await listening(createServer()) });
  expect(await caught(inspector.url)).toEqual(coded('EADDRINUSE'));
  await inspector.close();
  expect(printed.mock.calls).toMatchObject([['rxwire:', { message: 'The inspector could not listen' }]]);
});

it('may be closed at once, and twice', async () => {
  const inspector = createInspector();
  await Promise.all([inspector.close(), inspector.close()]);
  expect(await caught(inspector.url)).toEqual(coded('CLOSED'));
});

it('says what is wrong with its options', () => {
  expect(() => createInspector({ allowedHosts: ['http://a'] })).toThrow(/host names without a port/);
  expect(() => createInspector({ redact: ['password'] })).toThrow(/redact must be a function/);
});
