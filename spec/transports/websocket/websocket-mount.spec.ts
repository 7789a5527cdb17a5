import { createServer } from 'node:http';
import { createServer as createHttpsServer } from 'node:https';
import { createServer as createTcpServer } from 'node:net';
import { text } from 'node:stream/consumers';
import { connect } from 'node:tls';
import { AttributeKey, connectWebSocket, respond, serve, transmit } from 'rxwire';
import { acceptWebSocket } from 'rxwire/node';
import { ca, localhost } from '../../support/certificates';
import { afterTest, coded, dial, listening, record, until, watch } from '../../support/harness';

function mount(server, options = {}) {
  const subscription = acceptWebSocket({ server, ...options })
    .pipe(serve(respond((message) => message)))
    .subscribe();
  afterTest(() => subscription.unsubscribe());
}

const greet = (port) => record(connectWebSocket({ url: `ws://127.0.0.1:${port}` }).pipe(transmit(['hi'])));

it('accepts on a server that is handed its connections and never listens', async () => {
  const http = createServer();
  const services = [];
  mount(http, { onListening: (service) => services.push(service) });
  const port = await listening(createTcpServer((socket) => http.emit('connection', socket)));
  expect([await greet(port).received(1), await greet(port).received(1)]).toEqual([['hi'], ['hi']]);
  expect(services.map(({ address, stats }) => [address.port, stats.currentSessions])).toEqual([[port, 2]]);
});

it.each(['', 0])('refuses the identity %p', async (identity) => {
  const http = createServer();
  mount(http, { authentication: { key: new AttributeKey('user'), verify: () => identity } });
  expect((await greet(await listening(http)).event('closed')).error).toEqual(coded('UNAUTHORIZED'));
});

describe.each([
  ['HTTP', createServer, dial],
  [
    'HTTPS',
    (listener) => createHttpsServer(localhost, listener),
    (port) => watch(connect({ port, host: '127.0.0.1', servername: 'localhost', ca })),
  ],
])('an offer of another upgrade over %s', (scheme, create, open) => {
  const offer = 'POST /api HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: h2c\r\n';

  let connections;

  async function setUp() {
    const http = create(async (request, response) => response.end(`<${request.url} ${await text(request)}>`));
    mount(http, { path: '/live' });
    http.on('secureConnection', () => connections++).on('connection', () => connections++);
    connections = 0;
    return open(await listening(http));
  }

  it('is answered by the routes, on a link that goes on', async () => {
    const peer = await setUp();
    peer.socket.write(`${offer}Content-Length: 4\r\n\r\nbody`);
    await until(() => peer.text.includes('</api body>'));
    peer.socket.write('GET /next HTTP/1.1\r\nHost: a\r\n\r\n');
    await until(() => peer.text.includes('</next >'));
    expect(peer.text.match(/HTTP\/1.1 \d+/g)).toEqual(['HTTP/1.1 200', 'HTTP/1.1 200']);
    expect(connections).toBe(scheme === 'HTTP' ? 1 : 2);
  });

  it('is not misread if it has more headers than Node.js keeps', async () => {
    const peer = await setUp();
    peer.socket.write(`${offer}${'a:b\r\n'.repeat(2100)}Content-Length: 4\r\n\r\nbody`);
    await until(() => peer.text);
    expect(peer.text).toMatch(
      'shouldUpgradeCallback' in createServer() ? /<\/api body>|^HTTP\/1.1 431/ : /^HTTP\/1.1 431/,
    );
  });
});

it("leaves other upgrades to the server's other listeners, and the server as it was", async () => {
  const http = createServer().on(
    'upgrade',
    (request, socket) => request.headers.upgrade === 'other' && socket.end('theirs'),
  );
  const before = http.shouldUpgradeCallback;
  const subscription = acceptWebSocket({ server: http, path: '/live' }).subscribe();
  const peer = await dial(await listening(http));
  peer.socket.write('GET / HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: other\r\n\r\n');
  await until(() => peer.text === 'theirs');
  subscription.unsubscribe();
  expect([http.shouldUpgradeCallback, http.listenerCount('upgrade')]).toEqual([before, 1]);
});
