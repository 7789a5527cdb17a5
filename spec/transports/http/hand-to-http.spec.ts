import { once } from 'node:events';
import { Agent, createServer, request } from 'node:http';
import { createServer as createHttpsServer, get as getSecurely } from 'node:https';
import { text } from 'node:stream/consumers';
import express from 'express';
import fastify from 'fastify';
import { pipe } from 'rxjs';
import { closeWebSocket, connectWebSocket, detectProtocol, lines, respond, serve, transmit } from 'rxwire';
import { acceptWebSocket, handToHttp, looksLikeHttp, looksLikeTls, secure } from 'rxwire/node';
import { ca, localhost } from '../../support/certificates';
import {
  MARK_AND_READ,
  afterTest,
  coded,
  dial,
  ignoreMessages,
  listen,
  record,
  turns,
  until,
} from '../../support/harness';

function shared(http, options = {}) {
  const clear = detectProtocol([[looksLikeHttp, handToHttp(http)]], {
    otherwise: pipe(
      lines(),
      respond((line) => `+${line}`),
    ),
  });
  afterTest(() => http.close());
  return listen(
    pipe(detectProtocol([[looksLikeTls, pipe(secure(localhost), clear)]], { otherwise: clear }), ignoreMessages),
    options,
  );
}

const fetchText = async (start, options, body) =>
  text((await once(start({ host: '127.0.0.1', agent: false, ...options }).end(body), 'response'))[0]);
const GET = 'GET / HTTP/1.1\r\nHost: a\r\n\r\n';

it('serves Express, with the address and the scheme, beside our own protocol', async () => {
  const app = express().get('/', ({ ip, protocol }, response) => response.send(`${ip} ${protocol}`));
  const { port, sessions } = await shared(createServer(app));
  expect(await fetchText(request, { port })).toBe('127.0.0.1 http');
  expect(await fetchText((options) => getSecurely(options), { port, ca })).toBe('127.0.0.1 https');
  const peer = await dial(port);
  peer.socket.end('GET key\n');
  await until(() => sessions.every(({ completed }) => completed) && peer.ended);
  expect(peer.text).toBe('+GET key\n');
});

it("serves Fastify, with the PROXY header's address", async () => {
  const app = fastify().get('/', ({ ip }) => `<${ip}>`);
  await app.ready();
  const peer = await dial((await shared(app.server, { proxyProtocol: true })).port);
  peer.socket.write(`PROXY TCP4 192.0.2.1 192.0.2.2 1 2\r\n${GET}`);
  await until(() => peer.text.endsWith('<192.0.2.1>'));
});

it.each(['ws', 'wss'])('carries a mounted WebSocket over %s', async (scheme) => {
  const http = createServer();
  const protocol = respond((message, channel) =>
    message === 'bye'
      ? closeWebSocket(channel, { code: 4000 })
      : `${message.length} ${channel.remoteAddress.host} ${!!channel.tls}`,
  );
  const mounted = acceptWebSocket({ server: http }).pipe(serve(protocol)).subscribe();
  afterTest(() => mounted.unsubscribe());
  const { port, sessions } = await shared(http);
  const url = `${scheme}://127.0.0.1:${port}`;
  const client = record(connectWebSocket({ url, tls: { ca } }).pipe(transmit([new Uint8Array(1e6), 'bye'])));
  expect(await client.event('closed')).toMatchObject({ code: 4000 });
  expect(client.messages).toEqual([`1000000 127.0.0.1 ${scheme === 'wss'}`]);
  await until(() => sessions[0].completed);
});

it('keeps a link alive for several requests, and carries large bodies both ways', async () => {
  const { port, sessions } = await shared(createServer((incoming, response) => incoming.pipe(response)));
  const agent = new Agent({ keepAlive: true, maxSockets: 1 });
  afterTest(() => agent.destroy());
  for (const size of [1, 3e6, 1])
    expect(await fetchText(request, { port, agent, method: 'POST' }, 'x'.repeat(size))).toHaveLength(size);
  expect(sessions).toHaveLength(1);
});

it('sends a response that is larger than the write queue', async () => {
  const { port } = await shared(
    createServer((_, response) => response.end(Buffer.alloc(5e6))),
    { maxQueuedBytes: 1e6 },
  );
  expect(await fetchText(request, { port })).toHaveLength(5e6);
});

it.each([
  ['a body that is still coming', 'POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\n\r\nhalf', 1, () => undefined],
  ['requests whose client has left', GET.repeat(3), 3, (socket) => socket.end()],
])('a shutdown does not wait for %s', async (_, wire, count, then) => {
  let requests = 0;
  const bound = await shared(createServer(() => requests++));
  const { socket } = await dial(bound.port);
  socket.write(wire);
  await until(() => requests === count);
  then(socket);
  await bound.service.shutdown({ graceMs: Infinity });
  expect(bound.sessions[0].all('closed')[0].error).toBeUndefined();
});

it('reads an upload no faster than its handler does', async () => {
  let started = false;
  const bound = await shared(createServer(() => (started = true)));
  const { socket } = await dial(bound.port);
  socket.write(`POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 20000000\r\n\r\n${'x'.repeat(2e7)}`);
  await until(() => started);
  await turns(100);
  expect(bound.sessions[0].channel.stats.bytesRead).toBeLessThan(3 * MARK_AND_READ);
});

it.each([
  ['an idle link', { keepAliveTimeout: 1, keepAliveTimeoutBuffer: 1 }, GET, /^HTTP\/1.1 200/],
  ['slow headers', { headersTimeout: 30, connectionsCheckingInterval: 10 }, 'GET / HTTP/1.1\r\nHo', /^HTTP\/1.1 408/],
  ['a bad request', {}, 'GET / HTTP/1.1\r\n\0\r\n\r\n', /^HTTP\/1.1 400/],
])('the server ends %s, though it does not listen', async (_, options, wire, reply) => {
  const peer = await dial((await shared(createServer(options, (_, response) => response.end()))).port);
  peer.socket.write(wire);
  await peer.closed;
  expect(peer.text).toMatch(reply);
});

it('a shutdown waits for the response under way, and for no idle link', async () => {
  const responses = [];
  const bound = await shared(createServer((_, response) => responses.push(response)));
  const [idle, busy] = [await dial(bound.port), await dial(bound.port)];
  idle.socket.write(GET);
  (await until(() => responses[0])).end();
  busy.socket.write(GET);
  await until(() => responses[1]);
  const stopped = bound.service.shutdown();
  await idle.closed;
  responses[1].end('late');
  await stopped;
  expect(busy.text).toMatch(/late$/);
});

it.each(['end', 'resetAndDestroy'])('a response learns that its client has left by %s', async (how) => {
  let response;
  const { socket } = await dial((await shared(createServer((_, given) => (response = given)))).port);
  socket.write(GET);
  await until(() => response);
  socket[how]();
  await once(response, 'close');
  expect(response.writableFinished).toBe(false);
});

it('says what to do with an Express app, or an HTTPS server', () => {
  expect(() => handToHttp(express())).toThrow(coded('INVALID_OPTION', /createServer\(app\)/));
  expect(() => handToHttp(createHttpsServer(localhost))).toThrow(coded('INVALID_OPTION', /secure\(\)/));
});
