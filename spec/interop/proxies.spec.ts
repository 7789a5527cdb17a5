import { writeFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { join } from 'node:path';
import { lastValueFrom } from 'rxjs';
import { connectWebSocket, lines, respond, transmit } from 'rxwire';
import { acceptWebSocket, connectTcp } from 'rxwire/node';
import { ca, localhost } from '../support/certificates';
import { coded, freePort, listen, listening, record, scratchFolder } from '../support/harness';
import { start, untilListening } from '../support/processes';

const echo = (session) =>
  session.pipe(
    lines(),
    transmit(['welcome']),
    respond((line) => `+${line}`),
  );

function configuration(text) {
  const path = join(scratchFolder(), 'configuration');
  writeFileSync(path, text);
  return path;
}

describe.each([
  ['microsocks', 'socks5', (port) => ['-i', '127.0.0.1', '-p', port, '-u', 'ada', '-P', 'secret']],
  [
    'tinyproxy',
    'http',
    (port) => ['-d', '-c', configuration(`Port ${port}\nListen 127.0.0.1\nTimeout 60\nBasicAuth ada secret\n`)],
  ],
])('%s', (program, protocol, flags) => {
  it('carries plain and TLS sessions, and its refusals are clear errors', async () => {
    const port = await freePort();
    start(program, flags(port));
    await untilListening(port);
    const proxy = { protocol, port, username: 'ada', password: 'secret' };
    const [plain, secured] = [await listen(echo), await listen(echo, { tls: localhost })];
    for (const options of [plain.address, { ...secured.address, tls: { ca } }]) {
      expect(await record(connectTcp({ ...options, proxy }).pipe(lines(), transmit(['hi']))).received(2)).toEqual([
        'welcome',
        '+hi',
      ]);
    }
    for (const options of [
      { ...plain.address, proxy: { ...proxy, password: 'wrong' } },
      { port: await freePort(), proxy },
    ]) {
      await expect(lastValueFrom(connectTcp(options))).rejects.toEqual(coded('PROXY_REFUSED'));
    }
  });

  it('carries ws: and wss:, and is never bypassed', async () => {
    const port = await freePort();
    const running = start(program, flags(port));
    await untilListening(port);
    const proxy = { protocol, port, username: 'ada', password: 'secret' };
    const server = createServer(localhost);
    const echoing = respond((message) => `+${message}`);
    const urls = [
      `ws://127.0.0.1:${(await listen(echoing, { port: 0 }, acceptWebSocket)).port}`,
      `wss://localhost:${await listening(server)}`,
    ];
    await listen(echoing, { server }, acceptWebSocket);
    const dial = (url, options) => connectWebSocket({ url, proxy, tls: { ca }, ...options }).pipe(transmit(['hi']));
    for (const url of urls) {
      const client = record(dial(() => url));
      expect([await client.received(1), client.channel.remoteAddress.port]).toEqual([
        ['+hi'],
        Number(new URL(url).port),
      ]);
      await expect(lastValueFrom(dial(url, { proxy: { ...proxy, password: 'wrong' } }))).rejects.toEqual(
        coded('PROXY_REFUSED'),
      );
    }
    await expect(lastValueFrom(dial(urls[1], { tls: {} }))).rejects.toEqual(coded('UNABLE_TO_VERIFY_LEAF_SIGNATURE'));
    await running.kill();
    await expect(lastValueFrom(dial(urls[0]))).rejects.toEqual(coded('ECONNREFUSED'));
  });
});

it.each(['send-proxy', 'send-proxy-v2'])(
  "haproxy's %s gives the client's address, also ahead of TLS",
  async (keyword) => {
    for (const secured of [false, true]) {
      const server = await listen(
        (session) =>
          session.pipe(
            lines(),
            respond((_, channel) => JSON.stringify(channel.remoteAddress)),
          ),
        { proxyProtocol: true, tls: secured ? localhost : undefined },
      );
      const port = await freePort();
      const timeouts = ['connect', 'client', 'server'].map((name) => `  timeout ${name} 10s\n`).join('');
      start('haproxy', [
        '-db',
        '-f',
        configuration(
          `global\n  maxconn 100\nlisten test\n  bind 127.0.0.1:${port}\n${timeouts}  server ours 127.0.0.1:${server.port} ${keyword}\n`,
        ),
      ]);
      await untilListening(port);
      const client = record(
        connectTcp({ port, localAddress: '127.0.0.7', tls: secured ? { ca } : undefined }).pipe(
          lines(),
          transmit(['who']),
        ),
      );
      expect(JSON.parse((await client.received(1))[0])).toEqual({
        host: '127.0.0.7',
        port: client.channel.localAddress.port,
      });
    }
  },
);
