// Names that have an address in both families, and guards that must judge the address and not the name.
import { spawn } from 'node:child_process';
import dns from 'node:dns';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { firstValueFrom, map, pipe } from 'rxjs';
import { connectWebSocket, messages, respond, transmit } from 'rxwire';
import { acceptTcp, acceptUdp, acceptWebSocket, connectTcp, connectUdp, firewall, fromDuplex } from 'rxwire/node';
import {
  afterTest,
  coded,
  dial,
  freePort,
  listen,
  listening,
  record,
  scratchFolder,
  turns,
  until,
} from '../support/harness';

const ADDRESSES = { 'both.test': ['::1', '127.0.0.1'], 'six.test': ['::1'] };
const realLookup = dns.lookup;

function lookup(name, options, done) {
  if (!ADDRESSES[name]) return realLookup(name, options, done);
  const found = ADDRESSES[name]
    .map((address) => ({ address, family: address.includes(':') ? 6 : 4 }))
    .filter(({ family }) => !options.family || family === options.family);
  setImmediate(() => (options.all ? done(null, found) : done(null, found[0].address, found[0].family)));
}

const echo = respond((message) => message);
const ask = (session) =>
  firstValueFrom(
    session.pipe(
      transmit(['a']),
      messages(),
      map((reply) => `${Buffer.from(reply)}`),
    ),
  );
const udpServer = (host = '127.0.0.1') => listen(echo, { host, port: 0 }, acceptUdp);

describe("connectTcp's own lookup", () => {
  it.each([
    [{}, 'a'],
    [{ family: 4 }, 'a'],
    [{ localAddress: '127.0.0.1' }, 'a'],
    [{ family: 6 }, 'ECONNREFUSED'],
    [{ autoSelectFamily: false }, 'ECONNREFUSED'],
  ])('with %j, dialling a server on IPv4 gives %s', async (options, outcome) => {
    const { port } = await listen(echo);
    expect(await ask(connectTcp({ host: 'both.test', port, lookup, ...options })).catch(({ code }) => code)).toBe(
      outcome,
    );
  });
});

describe("the system's lookup", () => {
  beforeEach(() => (dns.lookup = lookup));
  afterEach(() => (dns.lookup = realLookup));

  it.each([
    ['TCP', (port) => connectTcp({ host: 'both.test', port })],
    ['a WebSocket', (port) => connectWebSocket({ url: `ws://both.test:${port}` })],
    [
      'a proxy',
      (port) => connectWebSocket({ url: 'ws://a.test', proxy: { protocol: 'http', host: 'both.test', port } }),
    ],
  ])('%s names each address that refused', async (_, dialTo) => {
    await expect(ask(dialTo(await freePort()))).rejects.toEqual(coded('ECONNREFUSED', /::1.*127\.0\.0\.1/));
  });

  it('UDP takes IPv4 if it can, and otherwise IPv6', async () => {
    const [four, six] = [await udpServer('both.test'), await udpServer('six.test')];
    expect([four.address.host, six.address.host]).toEqual(['127.0.0.1', '::1']);
    for (const options of [
      { host: 'both.test', port: four.port },
      { host: 'six.test', port: six.port },
      { host: 'both.test', port: six.port, localAddress: '::1' },
    ])
      expect(await ask(connectUdp(options))).toBe('a');
  });

  it.each([
    ['TCP', () => listen(echo), (port) => connectTcp({ host: 'both.test', port })],
    ['UDP', udpServer, (port) => connectUdp({ host: 'both.test', port })],
    [
      'WebSocket',
      () => listen(echo, { port: 0 }, acceptWebSocket),
      (port) => connectWebSocket({ url: `ws://both.test:${port}` }),
    ],
    ['a socket of our own', () => listen(echo), (port) => fromDuplex(connect(port, 'both.test'))],
  ])('a firewall on %s judges the address that a name leads to', async (_, serveEcho, dialTo) => {
    const { port, sessions } = await serveEcho();
    const denied = record(dialTo(port).pipe(firewall({ deny: ['127.0.0.0/8'] })));
    denied.channel.write('secret');
    expect((await denied.event('closed')).error).toEqual(coded('ACCESS_DENIED', /127\.0\.0\.1 is on the deny list/));
    expect(await ask(dialTo(port).pipe(firewall({ allow: ['127.0.0.0/8'] })))).toBe('a');
    expect(sessions.map(({ text }) => text).join('')).toBe('a');
  });
});

describe('a firewall', () => {
  const deny = firewall({ deny: ['127.0.0.0/8'] });

  it('sees the peer of a socket that is given to fromDuplex', async () => {
    const sessions = [];
    const onSocket = (socket) => sessions.push(record(fromDuplex(socket, { role: 'server' }).pipe(deny)));
    await dial(await listening(createServer(onSocket)));
    await until(() => sessions.length === 1);
    expect((await sessions[0].event('closed')).error).toEqual(coded('ACCESS_DENIED', /127\.0\.0\.1/));
  });

  it("lets a Unix socket and a child's pipes past a deny list", async () => {
    const path = join(scratchFolder(), 'socket');
    await listen(echo, { path }, acceptTcp);
    const socket = connect(path);
    await once(socket, 'connect');
    const child = spawn('cat');
    afterTest(() => child.kill());
    for (const streams of [socket, { readable: child.stdout, writable: child.stdin }])
      expect(await ask(fromDuplex(streams).pipe(deny))).toBe('a');
  });

  it('refuses a stream that may be from anywhere', async () => {
    await expect(ask(fromDuplex(new PassThrough()).pipe(deny))).rejects.toEqual(coded('ACCESS_DENIED', /can't judge/));
  });

  it('refuses a name that only the proxy looks up', async () => {
    const proxy = createServer((socket) => socket.once('data', () => socket.write('HTTP/1.1 200 OK\r\n\r\n')));
    const session = connectTcp({ host: 'a.test', port: 80, proxy: { protocol: 'http', port: await listening(proxy) } });
    await expect(ask(session.pipe(deny))).rejects.toEqual(coded('ACCESS_DENIED', /"a.test".*proxy/));
  });
});

it('fromDuplex closes if its socket is destroyed while connecting', async () => {
  const socket = connect((await listen(pipe())).port, '127.0.0.1');
  const session = record(fromDuplex(socket));
  await once(socket.destroy(), 'close');
  await turns();
  expect([session.types, session.error]).toEqual([['created', 'closed'], coded('CLOSED')]);
});
