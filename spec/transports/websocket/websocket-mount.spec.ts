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
])('an offer of another upgrade over %s', (_, create, open) => {
  const offer = 'POST /api HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: h2c\r\n';

  async function setUp() {
    const http = create(async (request, response) => response.end(`<${request.url} ${await text(request)}>`));
    mount(http, { path: '/live' });
    return open(await listening(http));
  }

  it('is answered by the routes, on a link that goes on', async () => {
    const peer = await setUp();
    peer.socket.write(`${offer}Content-Length: 4\r\n\r\nbody`);
    await until(() => peer.text.includes('</api body>'));
    peer.socket.write('GET /next HTTP/1.1\r\nHost: a\r\n\r\n');
    await until(() => peer.text.includes('</next >'));
    expect(peer.text.match(/HTTP\/1.1 \d+/g)).toEqual(['HTTP/1.1 200', 'HTTP/1.1 200']);
  });

  it('is refused if it has more headers than Node.js keeps', async () => {
    const peer = await setUp();
    peer.socket.write(`${offer}${'a:b\r\n'.repeat(2100)}Content-Length: 4\r\n\r\nbody`);
    await peer.closed;
    expect(peer.text).toMatch(/^HTTP\/1.1 431/);
  });
});
