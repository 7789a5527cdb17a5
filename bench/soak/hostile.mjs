// Peers that misbehave, against a server of our own on loopback with a 128 MiB heap. Each scenario waits until the
// server shows its effect; then a well-behaved client must be served.
import { ok, strictEqual } from 'node:assert';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { deflateSync } from 'node:zlib';
import { firstValueFrom, retry, timeout } from 'rxjs';
import { connectGateway, connectWebSocket, lines, messages, ndjson, transmit } from 'rxwire';
import { compress, connectTcp, connectUdp } from 'rxwire/node';
import { WebSocket } from 'ws';
import { here, makePem, until, withChild } from '../support.mjs';
import { withRedis } from './redis.mjs';

const hello = (session) =>
  firstValueFrom(session.pipe(transmit(['hello']), messages(), timeout(2000), retry({ count: 20, delay: 100 })));

const GOOD_CLIENTS = {
  lines: (port) => hello(connectTcp({ port }).pipe(lines())),
  tls: (port, ca) => hello(connectTcp({ port, tls: { ca } }).pipe(lines())),
  compressed: (port) => hello(connectTcp({ port }).pipe(compress(), lines())),
  json: (port) => hello(connectTcp({ port }).pipe(ndjson())),
  udp: (port) => hello(connectUdp({ port }).pipe(lines())),
  gateway(port) {
    const client = connectGateway(connectWebSocket({ url: `ws://127.0.0.1:${port}` }));
    return client.call('echo').finally(() => client.close());
  },
};

GOOD_CLIENTS.redis = GOOD_CLIENTS.gateway;

/** Opens links that send `data` and never read. */
const links = (count, data) => (port, keep) => {
  for (let i = 0; i < count; i++) {
    const socket = connect(port, '127.0.0.1').on('error', () => undefined);
    keep(() => socket.destroy());
    socket.pause().write(data);
  }
};

async function sourcePorts(port, _, { ask }) {
  for (let round = 0; round < 200; round++) {
    // Not faster than the server reads, or the system would drop the flood for it.
    await ask({});
    await ask({});
    await ask({});
    const sockets = Array.from({ length: 100 }, () => createSocket('udp4'));
    await Promise.all(
      sockets.map(
        (socket) => new Promise((resolve) => socket.send('x', port, '127.0.0.1', () => socket.close(resolve))),
      ),
    );
  }
}

async function subscriptions(port, keep, seen) {
  for (let i = 0; i < 100; i++) {
    const ws = new WebSocket(`ws://127.0.0.1:${port}`).on('error', () => undefined);
    keep(() => ws.terminate());
    ws.on('message', (message) => (seen.overflows += Number(message.includes('STREAM_OVERFLOW'))));
    await once(ws, 'open');
    ws.send('["hello",1]');
    for (let id = 1; id <= 1000; id++) ws.send(`["open",${id},"ticks",{"credit":0}]`);
  }
}

/** Clients that each send the messages that `messagesOf` gives for `count` ids, and never read. */
const deafClients = (clients, count, messagesOf) => async (port, keep) => {
  for (let client = 0; client < clients; client++) {
    const ws = new WebSocket(`ws://127.0.0.1:${port}`).on('error', () => undefined);
    keep(() => ws.terminate());
    await once(ws, 'open');
    ws.pause();
    ws.send('["hello",1]');
    for (let id = 1; id <= count; id++) for (const message of messagesOf(id)) ws.send(JSON.stringify(message));
  }
};
const glance = (name, input) => (id) => [
  ['open', id, name, { credit: 1 }, input?.(id)],
  ['cancel', id],
];

const SCENARIOS = [
  [
    '200 peers ask for 200 MB each and never read',
    'lines',
    links(200, 'big\n'.repeat(20_000)),
    (stats) => stats.queuedBytes > 200 * 65_536,
  ],
  [
    '200 peers send 1 MB of a line and never finish it',
    'lines',
    links(200, Buffer.alloc(1e6, 'a')),
    (stats) => stats.bytesRead === 200e6,
  ],
  [
    '2,000 peers never finish a TLS handshake',
    'tls',
    links(2000, Buffer.of(0x16, 3, 1, 2, 0, 1)),
    (stats) => stats.currentSessions === 2000,
  ],
  [
    '10 peers send a compression bomb of 200 MB',
    'compressed',
    (...args) => links(10, deflateSync(Buffer.alloc(200e6, '\n'.padEnd(500_000))))(...args),
    (stats) => stats.causes.EXPANSION_LIMIT === 10,
  ],
  [
    '100 peers send JSON nested 500,000 deep',
    'json',
    links(100, `${'['.repeat(5e5)}${']'.repeat(5e5)}\n`),
    (stats) => stats.causes.MALFORMED === 100,
  ],
  [
    '20,000 datagrams come from random source ports',
    'udp',
    sourcePorts,
    (stats) => stats.largestSessions === 10_000 && stats.refusedSessions > 0,
  ],
  [
    '100 clients open 1,000 busy streams each and give no credit',
    'gateway',
    subscriptions,
    (_, seen) => seen.overflows > 10_000,
  ],
  [
    '10 clients open and cancel 10,000 generators each that never go on',
    'gateway',
    deafClients(10, 10_000, glance('stuck')),
    ({ messagesRead, generators }) => (ok(generators <= 10 * 256), messagesRead === 10 * 20_001),
  ],
  [
    'A client asks for 0.8 MB of history 256 times and never reads',
    'redis',
    deafClients(1, 256, (id) => [['open', id, 'topic', { credit: 256, after: '0-0' }, 'big']]),
    ({ queuedBytes }) => queuedBytes > 65_536,
  ],
  [
    'A client opens and cancels 20,000 empty topics',
    'redis',
    deafClients(1, 20_000, glance('topic', String)),
    ({ messagesRead }, { redis }) => messagesRead === 40_001 && redis.info('db0:keys') < 300,
  ],
  [
    '1,000 peers come when there are 200 file descriptors',
    'lines',
    links(1000, 'x'),
    (stats) => stats.currentSessions > 150,
    200,
  ],
];

async function play([name, server, misbehave, hasEffect, descriptors], pem, redis) {
  const node = [process.execPath, '--max-old-space-size=128', here('soak/target.cjs'), pem, server];
  const work = async ({ child, ask }) => {
    const port = await ask();
    const cleanups = [];
    const leave = () => cleanups.splice(0).forEach((cleanup) => cleanup());
    const seen = { overflows: 0, ask, redis };
    try {
      await misbehave(port, (cleanup) => cleanups.push(cleanup), seen);
      await until(async () => hasEffect(await ask({}), seen));
      const { heapUsed } = await ask({});
      const rss = 1024 * /^VmHWM:\s*(\d+)/m.exec(readFileSync(`/proc/${child.pid}/status`, 'utf8'))[1];
      // Without a descriptor nobody can be accepted, so here the server must recover once there is one.
      if (descriptors) leave();
      strictEqual(await GOOD_CLIENTS[server](port, readFileSync(pem)), 'hello');
      const figures = { heap: heapUsed, 'peak resident': rss };
      if (redis) {
        Object.assign(figures, {
          'read from Redis': redis.info('total_net_output_bytes'),
          "Redis's peak": redis.info('used_memory_peak'),
        });
        ok(figures['read from Redis'] < 50e6 && figures["Redis's peak"] < 16e6, JSON.stringify(figures));
      }
      const shown = Object.entries(figures).map(([what, bytes]) => `${what} ${Math.round(bytes / 2 ** 20)} MiB`);
      console.log(`Survived: ${name} (${shown.join(', ')})`);
    } finally {
      leave();
    }
  };
  await withChild(descriptors ? ['prlimit', `--nofile=${descriptors}`, ...node] : node, work, {
    REDIS_URL: redis?.url,
  });
}

export async function hostile() {
  const pem = makePem();
  for (const scenario of SCENARIOS)
    await (scenario[1] === 'redis' ? withRedis((redis) => play(scenario, pem, redis)) : play(scenario, pem));
}
