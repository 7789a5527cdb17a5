import { pipe } from 'rxjs';
import { AttributeKey } from 'rxwire';
import { acceptWebSocket } from 'rxwire/node';
import { WebSocket } from 'ws';
import { afterTest, coded, listen, until, warnings } from '../../support/harness';

const server = (options = {}) => listen(pipe(), { port: 0, ...options }, acceptWebSocket);

function statusOf(port, options = {}, path = '/') {
  const ws = new WebSocket(`ws://127.0.0.1:${port}${path}`, options).on('error', () => undefined);
  afterTest(() => ws.terminate());
  return new Promise((resolve) =>
    ws.on('open', () => resolve(101)).on('unexpected-response', (_, { statusCode }) => resolve(statusCode)),
  );
}

it.each([
  [[], 'https://app.example.com', 'app.example.com:443', 101],
  [[], 'http://app.example.com', 'APP.example.com:80', 101],
  [[], 'http://[::1]:8080', '[0:0::1]:8080', 101],
  [[], 'http://app.example.com', 'app.example.com:443', 403],
  [[], 'https://app.example.com:8443', 'app.example.com', 403],
  [[], 'file://', 'a', 403],
  [[], 'null', 'a b', 403],
  [['file://'], 'file://', 'a', 101],
  [['file://'], 'null', 'a', 403],
  [['capacitor://localhost', 'app://.'], 'capacitor://localhost', 'a', 101],
  [['app://.'], 'app://.', 'a', 101],
  [['app://one'], 'app://other', 'a', 403],
  [['https://example.com:443/path'], 'https://example.com', 'a', 101],
  [['https://bücher.example'], 'https://xn--bcher-kva.example', 'a', 101],
  [['https://*.example.com'], 'https://a.b.example.com', 'a', 101],
  [['https://*.example.com:8443'], 'https://a.example.com:8443', 'a', 101],
  [['https://*.example.com'], 'https://example.com', 'a', 403],
  [['https://*.example.com'], 'https://notexample.com', 'a', 403],
  [['https://*.example.com'], 'https://a.example.com.other.test', 'a', 403],
  [['https://*.example.com'], 'https://a.example.com:8443', 'a', 403],
  [['https://*.example.com'], 'http://a.example.com', 'a', 403],
])('with the origins %j, a page of %s at the Host %s gets %i', async (origins, origin, host, status) => {
  warnings();
  expect(await statusOf((await server({ origins })).port, { origin, headers: { host } })).toBe(status);
});

it('refuses a list with what is no origin, and warns of a star that matches nothing', () => {
  for (const origin of ['example.com', 'localhost:3000', 'null', /example/])
    expect(() => acceptWebSocket({ port: 0, origins: [origin] })).toThrow(coded('INVALID_OPTION', /origins/));
  const warned = warnings();
  acceptWebSocket({ port: 0, origins: ['https://pr-*.example.com'] });
  expect(warned).toEqual([expect.stringMatching(/matches no origin/)]);
});

it('tells the operator of a refused origin once, with the Host, and no peer can fill the log', async () => {
  const warned = warnings();
  const { port, service } = await server();
  for (let i = 0; i < 2; i++) await statusOf(port, { origin: 'https://a.test:8443', headers: { host: 'a.test' } });
  expect(warned).toEqual([expect.stringMatching(/"https:\/\/a.test:8443".*Host "a.test".*\$http_host/)]);
  await Promise.all(Array.from({ length: 30 }, (_, i) => statusOf(port, { origin: `https://${i}.test\x9b` })));
  expect([warned.length, service.stats.refusedSessions]).toEqual([16, 32]);
  expect(warned.join('')).not.toMatch(/\p{Cc}/u);
});

it.each([
  ['/café', '/café', 101],
  ['/caf%C3%A9', '/caf%c3%a9?a', 101],
  ['/a b', '/a b', 101],
  ['/a/b', '/a%2Fb', 404],
  ['/a', '/%', 404],
])('at the path %s, a request for %s gets %i', async (path, asked, status) => {
  expect(await statusOf((await server({ path })).port, {}, asked)).toBe(status);
});

it("fires verify's signal when the client leaves", async () => {
  let signal;
  const verify = (_, given) => new Promise(() => (signal = given));
  const { port } = await server({
    authentication: { key: new AttributeKey('user'), verify },
    handshakeTimeoutMs: Infinity,
  });
  const ws = new WebSocket(`ws://127.0.0.1:${port}`).on('error', () => undefined);
  expect((await until(() => signal)).aborted).toBe(false);
  ws.terminate();
  await until(() => signal.aborted);
});
