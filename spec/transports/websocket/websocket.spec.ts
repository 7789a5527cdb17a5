import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { createServer as createHttpsServer } from 'node:https';
import express from 'express';
import fastify from 'fastify';
import { lastValueFrom, pipe } from 'rxjs';
import {
  AttributeKey,
  WEB_SOCKET,
  bridge,
  closeWebSocket,
  connectWebSocket,
  detectIdle,
  respond,
  transmit,
} from 'rxwire';
import { acceptWebSocket, connectTcp } from 'rxwire/node';
import { WebSocket, WebSocketServer } from 'ws';
import { ca, localhost } from '../../support/certificates';
import { on } from '../../support/contract';
import {
  afterTest,
  coded,
  dial,
  hex,
  ignoreMessages,
  listen,
  listening,
  record,
  turns,
  unhex,
  until,
  warnings,
} from '../../support/harness';

const echo = respond((message) => message);
const server = (options = {}, filter = echo) =>
  listen((session) => session.pipe(filter), options.server ? options : { port: 0, ...options }, acceptWebSocket);
const urlOf = (port, path = '/') => `ws://127.0.0.1:${port}${path}`;

/** A client of the ws library. It resolves with the HTTP status if it is refused. */
function peer(url, options = {}) {
  const ws = new WebSocket(url, options.protocols, options).on('error', () => undefined);
  const result = {
    ws,
    messages: [],
    closed: new Promise((resolve) => ws.on('close', (code, reason) => resolve([code, `${reason}`]))),
  };
  afterTest(() => ws.terminate());
  ws.on('message', (data, binary) => result.messages.push(binary ? data : `${data}`));
  return new Promise((resolve) =>
    ws.on('open', () => resolve(result)).on('unexpected-response', (_, { statusCode }) => resolve(statusCode)),
  );
}

const REQUEST =
  'GET / HTTP/1.1\r\nHost: a\r\nUpgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n';

it.each([false, true])('keeps text and binary apart at every frame size, with compression %s', async (compression) => {
  const { ws, messages } = await peer(urlOf((await server({ compression })).port));
  const sent = [0, 125, 126, 65_535, 65_536, 700_001].flatMap((size) => [
    `${'é'.repeat(size >> 1)}${'a'.repeat(size % 2)}`,
    Buffer.alloc(size, size),
  ]);
  for (const message of sent) ws.send(message);
  await until(() => messages.length === sent.length);
  expect(messages.map((message) => [typeof message, hex(message)])).toEqual(
    sent.map((message) => [typeof message, hex(message)]),
  );
  expect(ws.extensions).toBe(compression ? 'permessage-deflate' : '');
});

it('agrees on a subprotocol, and asks for the URL on each attempt', async () => {
  const bound = await server({ protocols: ['v2', 'v1'] });
  let attempts = 0;
  const session = connectWebSocket({
    url: async () => `http://127.0.0.1:${bound.port}/?n=${++attempts}`,
    protocols: ['v1', 'v2'],
  });
  await record(session).event('opened');
  const { channel } = await record(session).event('opened');
  expect(channel.attributes.get(WEB_SOCKET).protocol).toBe('v2');
  expect(bound.sessions[1].channel.attributes.get(WEB_SOCKET)).toEqual({ url: '/?n=2', protocol: 'v2' });
  expect(() => connectWebSocket({ url: 'ftp://x' })).toThrow(coded('INVALID_OPTION', /url/));
});

it('gives close codes and reasons both ways, and 1006 for a dropped link', async () => {
  const bound = await server();
  const peers = [
    await peer(urlOf(bound.port)),
    await peer(urlOf(bound.port)),
    await peer(urlOf(bound.port)),
    await peer(urlOf(bound.port)),
  ];
  peers[0].ws.close(4001, 'bye');
  peers[1].ws.terminate();
  closeWebSocket(bound.sessions[2].channel, { code: 4002, reason: 'gö' });
  const [first, second] = [await bound.sessions[0].event('closed'), await bound.sessions[1].event('closed')];
  expect([first.code, first.reason, first.error, second.code, second.error]).toEqual([
    4001,
    'bye',
    undefined,
    1006,
    coded('CLOSED'),
  ]);
  expect(await peers[2].closed).toEqual([4002, 'gö']);
  await bound.service.shutdown();
  expect(await peers[3].closed).toEqual([1001, '']);
});

it.each([
  ['a malformed frame', '8300', 1002, 'MALFORMED'],
  ['an oversized one', '82fe0100 00000000', 1009, 'FRAME_TOO_LONG'],
  ['invalid text', '8181 00000000 ff', 1007, 'MALFORMED'],
])('ends only the connection that sends %s', async (_, frame, code, cause) => {
  const bound = await server({ maxLength: 100 });
  const good = await peer(urlOf(bound.port));
  const bad = await dial(bound.port);
  bad.socket.write(Buffer.concat([Buffer.from(REQUEST), unhex(frame)]));
  await bad.closed;
  expect(bad.bytes.readUInt16BE(bad.size - 2)).toBe(code);
  expect(await bound.sessions[1].event('closed')).toMatchObject({ code, error: coded(cause) });
  good.ws.send('still');
  await until(() => good.messages[0] === 'still');
});

it('closes only the client that stops answering pings, and takes no pong for a message', async () => {
  const bound = await server({ pingIntervalMs: 20, pingTimeoutMs: 300 }, detectIdle({ readerMs: 150 }));
  await peer(urlOf(bound.port));
  await peer(urlOf(bound.port), { autoPong: false });
  expect((await bound.sessions[1].event('closed')).error).toEqual(coded('KEEP_ALIVE_TIMEOUT', /pingTimeoutMs/));
  expect([bound.sessions[0].channel.state, bound.sessions[0].types]).toEqual([
    'open',
    expect.arrayContaining(['idle']),
  ]);
});

it('refuses pages from other origins unless they are listed', async () => {
  warnings();
  const { port } = await server({ origins: ['https://App.example.com/'] });
  const origins = [
    `http://127.0.0.1:${port}`,
    'https://app.example.com',
    'http://app.example.com',
    'http://127.0.0.1:1',
    'null',
  ];
  const outcomes = await Promise.all(origins.map((origin) => peer(urlOf(port), { origin })));
  expect(outcomes.map((outcome) => (outcome.ws ? 'open' : outcome))).toEqual(['open', 'open', 403, 403, 403]);
});

describe('authentication', () => {
  const key = new AttributeKey('user');

  it('comes before the session, and leaves the identity on it', async () => {
    const printed = jest.spyOn(console, 'error').mockImplementation(() => undefined);
    const answers = {
      '/ada': async () => 'ada',
      '/no': async () => undefined,
      '/slow': () => new Promise(() => undefined),
      '/bug': () => JSON.parse('{'),
    };
    const seen = [];
    const bound = await server(
      { handshakeTimeoutMs: 200, authentication: { key, verify: ({ url }) => answers[url]() } },
      on('created', ({ channel }) => seen.push(channel.attributes.get(key))),
    );
    const outcomes = await Promise.all(Object.keys(answers).map((path) => peer(urlOf(bound.port, path))));
    expect([outcomes.slice(1), seen, printed.mock.calls.length]).toEqual([[401, 503, 500], ['ada'], 1]);
    await expect(lastValueFrom(connectWebSocket({ url: urlOf(bound.port, '/no') }))).rejects.toEqual(
      coded('UNAUTHORIZED', /401/),
    );
    printed.mockRestore();
  });

  it('makes no session for a client that is reset, or unsubscribes, meanwhile', async () => {
    const pending = [];
    const bound = await server({
      authentication: { key, verify: (request) => new Promise((resolve) => pending.push({ resolve, request })) },
    });
    const reset = await dial(bound.port);
    reset.socket.write(REQUEST);
    const left = record(connectWebSocket({ url: urlOf(bound.port) }));
    await until(() => pending.length === 2);
    reset.socket.resetAndDestroy();
    left.subscription.unsubscribe();
    await turns();
    for (const { resolve } of pending) resolve('ada');
    await until(() => pending.every(({ request }) => request.socket.destroyed));
    expect([bound.sessions, left.types]).toEqual([[], ['created']]);
  });
});

describe('on an existing server', () => {
  it.each([
    [
      'Express',
      async () =>
        express()
          .get('/hello', (_, response) => response.send('hi'))
          .listen(0, '127.0.0.1'),
    ],
    [
      'Fastify',
      async () => {
        const app = fastify().get('/hello', async () => 'hi');
        await app.listen({ port: 0, host: '127.0.0.1' });
        return app.server;
      },
    ],
  ])('of %s, it shares with routes, other acceptors and other upgrade listeners', async (_, make) => {
    const http = await make();
    afterTest(() => http.close().closeAllConnections());
    const [a, b] = [await server({ server: http, path: '/a' }), await server({ server: http, path: '/b' })];
    expect(await peer(urlOf(a.port, '/other'))).toBe(404);
    const theirs = new WebSocketServer({ noServer: true });
    http.on(
      'upgrade',
      (request, socket, head) =>
        request.url === '/other' && theirs.handleUpgrade(request, socket, head, (ws) => ws.send('theirs')),
    );
    const [other] = await Promise.all(['/other', '/a?x=1', '/b'].map((path) => peer(urlOf(a.port, path))));
    await until(() => other.messages[0] === 'theirs');
    expect([a.sessions.length, b.sessions.length]).toEqual([1, 1]);
    await Promise.all([a, b].map(({ service }) => service.shutdown()));
    expect([await (await fetch(`http://127.0.0.1:${a.port}/hello`)).text(), http.listenerCount('upgrade')]).toEqual([
      'hi',
      1,
    ]);
  });

  it('works over HTTPS, where the certificate is checked', async () => {
    const https = createHttpsServer(localhost);
    const url = `wss://127.0.0.1:${await listening(https)}`;
    const bound = await server({ server: https });
    await expect(lastValueFrom(connectWebSocket({ url }))).rejects.toEqual(coded('UNABLE_TO_VERIFY_LEAF_SIGNATURE'));
    expect(await record(connectWebSocket({ url, tls: { ca } }).pipe(transmit(['a', 'b']))).received(2)).toEqual([
      'a',
      'b',
    ]);
    expect(bound.sessions[0].channel.tls.protocol).toBe('TLSv1.3');
    await expect(server({ server: https })).rejects.toEqual(coded('EADDRINUSE'));
  });
});

it('frees its port at shutdown, with an unfinished request on it', async () => {
  const bound = await server();
  const unfinished = await dial(bound.port);
  unfinished.socket.write('GET');
  await peer(urlOf(bound.port));
  await bound.service.shutdown({ graceMs: 200 });
  await unfinished.closed;
  await once(
    createServer().listen(bound.port, '127.0.0.1', function () {
      this.close();
    }),
    'close',
  );
});

it('stalls a TCP source that is bridged to a client that stops reading, and loses nothing', async () => {
  const [sent, received] = [createHash('md5'), createHash('md5')];
  let made = 0;
  function* blocks() {
    for (; made < 1024; made++) {
      const block = Buffer.alloc(65_536, made);
      sent.update(block);
      yield block;
    }
  }
  const backend = await listen((session) => session.pipe(transmit(blocks, { whenDone: 'close' })));
  const bound = await server({}, pipe(bridge(connectTcp(backend.address)), ignoreMessages));
  const { ws, messages, closed } = await peer(urlOf(bound.port));
  ws.pause();
  await until(() => backend.sessions[0]?.channel.writable === false && !bound.sessions[0].channel.writable);
  await turns(300);
  // At most the high-water mark and one read.
  expect([made < 700, bound.sessions[0].channel.queuedBytes <= (64 + 512) * 1024]).toEqual([true, true]);
  ws.resume();
  expect(await closed).toEqual([1000, '']);
  for (const message of messages) received.update(message);
  expect(received.digest('hex')).toBe(sent.digest('hex'));
});
