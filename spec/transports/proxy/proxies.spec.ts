import { createServer } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { lastValueFrom, pipe } from 'rxjs';
import { AttributeKey, connectWebSocket } from 'rxwire';
import { acceptWebSocket, connectTcp, connectUdp, firewall } from 'rxwire/node';
import { connectWebSocket as connectInBrowser } from '../../../src/browser';
import { ca, localhost } from '../../support/certificates';
import {
  coded,
  dial,
  hex,
  listen,
  listening,
  record,
  turns,
  unhex,
  until,
  watch,
  warnings,
} from '../../support/harness';

/** A stand-in proxy that answers each request with the next of `replies`, and ends with the last. It dials nothing. */
async function scriptedProxy(replies) {
  const requests = [];
  const port = await listening(
    createServer((socket) =>
      socket.on('data', (request) => {
        const reply = replies[requests.push(request) - 1];
        if (reply) socket[requests.length === replies.length ? 'end' : 'write'](reply);
      }),
    ),
  );
  return { port, requests };
}
const through = (proxy, host = 'meter.test') => connectTcp({ host, port: 80, proxy });

describe('dialling through a proxy', () => {
  it.each([
    ['socks4', 'localhost', [unhex('005a 0000 00000000 6869')], ['040100507f0000017500']],
    ['socks4a', 'm', [unhex('005a 0000 00000000 6869')], ['040100500000000175006d00']],
    [
      'socks5',
      'm',
      [unhex('0502'), unhex('0100'), unhex('05000003 0178 0000 6869')],
      ['05020002', '0101750170', '05010003016d0050'],
    ],
    [
      'http',
      '::1',
      ['HTTP/1.1 100 Wait\r\n\r\nHTTP/1.0 200 OK\nVia: x\n\nhi'],
      [hex('CONNECT [::1]:80 HTTP/1.1\r\nHost: [::1]:80\r\nProxy-Authorization: Basic dTpw\r\n\r\n')],
    ],
  ])('%s sends its request, and keeps the bytes behind the reply', async (protocol, host, replies, requests) => {
    const proxy = await scriptedProxy(replies);
    const client = record(
      through(
        { protocol, port: proxy.port, username: 'u', password: protocol.startsWith('socks4') ? undefined : 'p' },
        host,
      ),
    );
    await client.event('closed');
    expect([client.text, client.error, proxy.requests.map(hex)]).toEqual(['hi', undefined, requests]);
  });

  it.each([
    ['socks4a', [unhex('005b 0000 00000000')], coded('PROXY_REFUSED', /meter.test:80.*rejected/)],
    ['socks5', [unhex('0500'), unhex('05050001 00000000 0000')], coded('PROXY_REFUSED', /ConnectionRefused/)],
    ['http', ['HTTP/1.1 407 Log in \x1b\r\n\r\n'], coded('PROXY_REFUSED', /407 Log in \\u001b.*password/)],
    ['http', ['SSH-2.0\r\n'], coded('MALFORMED', /not HTTP/)],
    ['http', ['HTTP/1.1 200 OK\r\n'], coded('PROXY_REFUSED', /closed the link/)],
    ['http', [`HTTP/1.1 200 OK\r\n${'A: b\r\n'.repeat(20_000)}`], coded('FRAME_TOO_LONG')],
  ])('%s gives a clear error (%#)', async (protocol, replies, error) => {
    await expect(lastValueFrom(through({ protocol, port: (await scriptedProxy(replies)).port }))).rejects.toEqual(
      error,
    );
  });

  it('counts a silent proxy against connectTimeoutMs, and does not open', async () => {
    const proxy = { protocol: 'socks5', port: (await scriptedProxy([])).port };
    const client = record(connectTcp({ host: 'meter.test', port: 80, proxy, connectTimeoutMs: 50 }));
    expect([await until(() => client.error), client.types]).toEqual([coded('CONNECT_TIMEOUT'), ['created', 'closed']]);
  });

  it('refuses a host that would add to the request', () => {
    expect(() => through({ protocol: 'http', port: 1 }, 'a\r\nX: y')).toThrow(coded('INVALID_OPTION', /host/));
  });
});

describe('the PROXY protocol', () => {
  const v2 = (rest) => unhex(`0d0a0d0a000d0a515549540a ${rest}`);
  const server = (options = {}, filter = pipe()) =>
    listen((session) => session.pipe(filter), { proxyProtocol: true, ...options });

  it.each([
    ['PROXY TCP4 192.0.2.1 192.0.2.2 1000 80\r\n', { host: '192.0.2.1', port: 1000 }],
    ['PROXY TCP6 2001:DB8:0::1 ::1 1000 80\r\n', { host: '2001:db8::1', port: 1000 }],
    ['PROXY UNKNOWN whatever\r\n', { host: '127.0.0.1' }],
    [v2('21 11 0010 c0000201 c0000202 03e8 0050 04000100'), { host: '192.0.2.1', port: 1000 }],
    [v2(`21 21 0024 20010db8${'0'.repeat(23)}1 ${'0'.repeat(32)} 03e8 0050`), { host: '2001:db8::1', port: 1000 }],
    [v2('20 00 0000'), { host: '127.0.0.1' }],
  ])('takes the address from header %#, whole or byte by byte', async (header, address) => {
    const bound = await server();
    const wire = Buffer.concat([Buffer.from(header), Buffer.from('data')]);
    for (const [i, chunks] of [[wire], Array.from(wire, (byte) => Uint8Array.of(byte))].entries()) {
      const { socket } = await dial(bound.port);
      for (const chunk of chunks) await turns(Number(socket.write(chunk)));
      socket.end();
      await (await bound.session(i)).event('closed');
      expect(bound.sessions[i].channel.remoteAddress).toMatchObject(address);
      expect(bound.sessions[i].text).toBe('data');
    }
  });

  it.each([
    ['GET / HTTP/1.1\r\n', 'MALFORMED'],
    ['PROXY TCP4 ::1 ::1 1 2\r\n', 'MALFORMED'],
    ['PROXY TCP4 192.0.2.1 192.0.2.2 70000 80\r\n', 'MALFORMED'],
    [`PROXY ${'x'.repeat(200)}`, 'MALFORMED'],
    [v2('21 11 0002 0000'), 'MALFORMED'],
    ['PROXY TCP4', 'HANDSHAKE_TIMEOUT'],
  ])('never opens on bad header %#', async (header, code) => {
    const bound = await server({ proxyProtocol: { handshakeTimeoutMs: 200 } });
    (await dial(bound.port)).socket.write(header);
    expect([(await (await bound.session()).event('closed')).error.code, bound.sessions[0].types]).toEqual([
      code,
      ['created', 'closed'],
    ]);
  });

  it('comes ahead of TLS, and is what a firewall judges', async () => {
    const bound = await server({ tls: localhost }, firewall({ allow: ['192.0.2.1'] }));
    for (const source of ['192.0.2.1', '192.0.2.9']) {
      const { socket } = await dial(bound.port);
      socket.write(`PROXY TCP4 ${source} 192.0.2.2 1 2\r\n`);
      await watch(connectTls({ socket, ca, host: 'localhost' }).end('secret')).closed;
    }
    expect(bound.sessions.map(({ text }) => text)).toEqual(['secret', '']);
    expect((await bound.sessions[1].event('closed')).error).toEqual(coded('ACCESS_DENIED', /192.0.2.9/));
  });
});

it.each(['write', 'end'])("names SOCKS5's wrong password, when the proxy's refusal is a %s", async (how) => {
  const proxy = createServer((socket) =>
    socket.on('data', (request) => (request[0] === 5 ? socket.write(unhex('0502')) : socket[how](unhex('0101')))),
  );
  const options = { protocol: 'socks5', port: await listening(proxy), username: 'ada', password: 'wrong' };
  await expect(lastValueFrom(through(options))).rejects.toEqual(coded('PROXY_REFUSED', /username and password/));
});

it.each([
  ['connectUdp', () => connectUdp({ port: 1, proxy: { protocol: 'socks5', port: 1 } }), /proxy/],
  ['a browser', () => connectInBrowser({ url: 'ws://a.test', proxy: { protocol: 'http', port: 1 } }), /browser/],
  ['an agent', () => connectWebSocket({ url: 'ws://a.test', agent: {} }), /use proxy/],
  ['a proxy as a URL', () => connectWebSocket({ url: 'ws://a.test', proxy: 'http://a.test' }), /proxy/],
  ['a proxy with no port', () => connectWebSocket({ url: 'ws://a.test', proxy: { protocol: 'http' } }), /port/],
  ['verifyClient', () => acceptWebSocket({ port: 0, verifyClient: () => false }), /use authentication/],
  ['proxyProtocol on a mount', () => acceptWebSocket({ server: createServer(), proxyProtocol: true }), /needs a port/],
])('a guard that cannot be kept is refused at the call: %s', (_, make, message) => {
  expect(make).toThrow(coded('INVALID_OPTION', message));
});

describe('a WebSocket acceptor with proxyProtocol', () => {
  const REQUEST = `GET / HTTP/1.1\r\nHost: a\r\nUpgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: ${'A'.repeat(22)}==\r\n\r\n`;
  const accept = (options) => listen(pipe(), { port: 0, proxyProtocol: true, ...options }, acceptWebSocket);

  it('gives the claimed address to verify and to the session', async () => {
    const key = new AttributeKey('from');
    const bound = await accept({ authentication: { key, verify: ({ socket }) => socket.remoteAddress } });
    (await dial(bound.port)).socket.write(`PROXY TCP4 192.0.2.1 192.0.2.2 1 2\r\n${REQUEST}`);
    const { channel } = await bound.session();
    expect([channel.attributes.get(key), channel.remoteAddress]).toEqual(['192.0.2.1', { host: '192.0.2.1', port: 1 }]);
  });

  it.each([
    [REQUEST, /does not start with a PROXY header/],
    ['PROXY TCP4', /not complete after 50 ms/],
  ])('drops a link that starts with %j, and says why', async (start, reason) => {
    const warned = warnings();
    const bound = await accept({ proxyProtocol: { handshakeTimeoutMs: 50 } });
    const peer = await dial(bound.port);
    peer.socket.write(start);
    await peer.closed;
    expect([peer.text, warned]).toEqual(['', [expect.stringMatching(reason)]]);
  });
});
