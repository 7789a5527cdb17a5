// Each option by its effect, as ss and strace see it from outside.
import { once } from 'node:events';
import { statSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { lastValueFrom, pipe } from 'rxjs';
import { respond, transmit } from 'rxwire';
import { acceptTcp, acceptUdp, acceptWebSocket, connectTcp, connectUdp } from 'rxwire/node';
import { CAN_REUSE_PORT } from '../../src/transports/tcp/reuse-port';
import { afterTest, coded, dial, listen, record, scratchFolder, until, warnings } from '../support/harness';
import { run, start } from '../support/processes';

const ss = async (flags, port) => (await run('ss', ['-Hn', flags, `sport = :${port}`])).output;
const echo = respond((message) => message);
const ACCEPTORS = { TCP: acceptTcp, UDP: acceptUdp, WebSocket: acceptWebSocket };
const serveOn = (name, options) => listen(echo, { port: 0, ...options }, ACCEPTORS[name]);

it.each(['TCP', 'WebSocket'])('backlog is the length of the queue of %s', async (name) => {
  expect(await ss('-tl', (await serveOn(name, { backlog: 7 })).port)).toMatch(/^LISTEN\s+0\s+7\s/);
});

it.each([
  [{ keepAliveMs: 300_000 }, /timer:\(keepalive,(4min|5min)/],
  [{}, /timer:\(keepalive,(5\dsec|1min)/],
  [{ keepAliveMs: Infinity }, /^ESTAB(?!.*keepalive)/],
])('%j sets the keep-alive timer of both ends', async (options, timer) => {
  const bound = await serveOn('TCP', options);
  const { channel } = await record(connectTcp({ port: bound.port, ...options })).event('opened');
  await bound.session();
  const established = async (port) => (await ss('-to', port)).trim();
  expect([await established(bound.port), await established(channel.localAddress.port)]).toEqual([
    expect.stringMatching(timer),
    expect.stringMatching(timer),
  ]);
});

it.each([
  [true, 2],
  [false, 0],
])('noDelay: %s sets TCP_NODELAY on %i of the two ends', async (noDelay, count) => {
  const script = `const { acceptTcp, connectTcp } = require('rxwire/node'), noDelay = ${noDelay};
    const onListening = ({ address }) => connectTcp({ ...address, noDelay }).subscribe(({ type }) => type === 'messageReceived' && process.exit());
    acceptTcp({ port: 0, noDelay, onListening }).subscribe((session) => session.subscribe(({ channel }) => channel.write('a')));`;
  const { code, output } = await run('strace', ['-e', 'trace=setsockopt', process.execPath, '-e', script]);
  expect([code, new Set(output.match(/\d+, SOL_TCP, TCP_NODELAY, \[1\]/g)).size]).toEqual([0, count]);
});

describe.each([
  ['TCP', connectTcp],
  ['UDP', connectUdp],
])('%s', (name, connectTo) => {
  const ask = (options) => record(connectTo(options).pipe(transmit(['a'])));

  it('takes IPv4 on "::", unless ipv6Only', async () => {
    const [both, six] = [await serveOn(name, { host: '::' }), await serveOn(name, { host: '::', ipv6Only: true })];
    await Promise.all([ask({ port: both.port }).received(1), ask({ host: '::1', port: six.port }).received(1)]);
    expect((await ask({ port: six.port }).event('closed')).error).toEqual(coded('ECONNREFUSED'));
  });

  it('spreads its peers over the acceptors with reusePort, or says at the call that it cannot', async () => {
    if (!CAN_REUSE_PORT) {
      expect(() => ACCEPTORS[name]({ port: 0, reusePort: true })).toThrow(coded('INVALID_OPTION', /Node.js 22.12/));
      return;
    }
    const first = await serveOn(name, { reusePort: true });
    const second = await serveOn(name, { reusePort: true, port: first.port });
    await Promise.all(Array.from({ length: 40 }, () => ask(first.address).received(1)));
    expect([first.sessions.length > 0, second.sessions.length > 0]).toEqual([true, true]);
  });
});

it("sets UDP's buffers, and warns of a size that the system cuts down", async () => {
  const warned = warnings();
  const sizes = { receiveBufferSize: 10_000, sendBufferSize: 20_000 };
  const { port } = await serveOn('UDP', sizes);
  const { channel } = await record(connectUdp({ port, ...sizes })).event('opened');
  for (const each of [port, channel.localAddress.port]) expect(await ss('-uam', each)).toMatch(/rb20000,t0,tb40000/);
  expect(warned).toEqual([]);
  await serveOn('UDP', { receiveBufferSize: 2 ** 30 });
  expect(warned).toEqual([expect.stringMatching(/receiveBufferSize.*rmem_max/)]);
});

it("gives a Unix socket its permissions, and no other socket's", async () => {
  const path = join(scratchFolder(), 'socket');
  await listen(pipe(), { path, permissions: 0o620 }, acceptTcp);
  expect(statSync(path).mode & 0o777).toBe(0o620);
  for (const options of [{ port: 0 }, { path: '\0abstract' }, { fd: 3 }, { path, permissions: 660 }])
    expect(() => acceptTcp({ permissions: 0o600, ...options })).toThrow(coded('INVALID_OPTION', /permissions/));
});

describe('socket activation', () => {
  const script = `const { respond, serve } = require('rxwire');
    require('rxwire/node').acceptTcp({ fd: 3, onListening: ({ transport }) => console.log(transport.name) })
      .pipe(serve(respond((_, { transport }) => transport.name))).subscribe()`;

  it.each([
    ['tcp', () => ({ host: '127.0.0.1', port: 0 })],
    ['unix', () => ({ path: join(scratchFolder(), 'socket') })],
  ])('accepts on an inherited %s socket', async (name, place) => {
    const manager = createServer().listen(place());
    afterTest(() => manager.close());
    await once(manager, 'listening');
    const address = manager.address();
    const service = start(process.execPath, ['-e', script], { stdio: ['pipe', 'pipe', 'pipe', manager._handle.fd] });
    await service.printed(new RegExp(`^${name}$`, 'm'));
    // Both processes may accept, so the peer tries until it is the service that answers.
    manager.on('connection', (socket) => socket.destroy());
    const reply = await until(async () => {
      const { socket, closed } = await dial(undefined, name === 'unix' ? { path: address } : { port: address.port });
      socket.end('a');
      const [text] = await Promise.race([once(socket, 'data').catch(() => []), closed.then(() => [])]);
      return text?.toString();
    });
    expect(reply).toBe(name);
  });

  it('names a descriptor that is no socket', async () => {
    await expect(lastValueFrom(acceptTcp({ fd: 9999 }))).rejects.toThrow(/descriptor 9999/);
    expect(() => acceptTcp({ fd: 3, port: 1 })).toThrow(coded('INVALID_OPTION', /either/));
  });
});
