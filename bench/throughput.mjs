// Request and reply: a server on core 0, and load.c on core 1, which checks every byte of every reply.
import { execFile, execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, readdirSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { here, makePem, scratch, sideBySide, until, withChild } from './support.mjs';

const JARS = [
  'mina2-core',
  'slf4j-api',
  'slf4j-nop',
  'jctools-core',
  'netty-common',
  'netty-buffer',
  'netty-transport',
  'netty-resolver',
  'netty-codec',
];
const classPath = [scratch, ...JARS.map((jar) => `/usr/share/java/${jar}.jar`)].join(':');
const java = (name) => ({
  command: ['java', '-Dio.netty.leakDetection.level=disabled', '-cp', classPath, name],
  warmUpTurns: 14,
});
const node = (file, env) => ({
  command: [process.execPath, here('peers', file)],
  warmUpTurns: 4,
  env,
});
const FLOOR = { command: [join(scratch, 'floor')], warmUpTurns: 1 };

const PEERS = {
  rxwire: node('rxwire.cjs'),
  'rxwire, lend': node('rxwire.cjs', { BENCH_LEND: '' }),
  'an unwatched inspector': node('rxwire.cjs', { BENCH_INSPECTOR: 'attached' }),
  'ten forwarding filters': node('rxwire.cjs', { BENCH_FILTERS: 'forwarding' }),
  'ten observing filters': node('rxwire.cjs', { BENCH_FILTERS: 'observing' }),
  'node:net': node('net-tuned.cjs'),
  'node:tls': node('net-tuned.cjs'),
  Netty: java('NettyPeer'),
  'Netty proxy': java('NettyProxy'),
  MINA: java('MinaPeer'),
  'C floor': FLOOR,
};

let pem;
function prepare() {
  execFileSync('cc', ['-O2', '-o', join(scratch, 'load'), here('load.c')]);
  execFileSync('cc', ['-O2', '-DTLS', '-o', join(scratch, 'load-tls'), here('load.c'), '-lssl']);
  execFileSync('cc', ['-O2', '-o', join(scratch, 'floor'), here('peers/floor.c')]);
  const sources = ['NettyPeer', 'NettyProxy', 'MinaPeer'].map((name) => here(`peers/${name}.java`));
  execFileSync('javac', ['-cp', classPath, '-d', scratch, ...sources]);
  return makePem();
}

async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

/** Of all its threads, in microseconds. */
function cpuTime(pid) {
  const timeOf = (thread) => parseInt(readFileSync(`/proc/${pid}/task/${thread}/schedstat`, 'utf8')) / 1000;
  return readdirSync(`/proc/${pid}/task`).reduce((sum, thread) => sum + timeOf(thread), 0);
}

/** Runs `work` once a server listens on `core`. */
async function withServer({ command, env }, { core, mode, more }, work) {
  const port = await freePort();
  const listens = () => {
    const probe = connect(port, '127.0.0.1');
    return once(probe, 'connect').then(
      () => probe.destroy(),
      () => false,
    );
  };
  const whenListening = ({ child }) => until(listens).then(() => work(port, child.pid));
  return withChild(['taskset', '-c', core, ...command, mode, port], whenListening, { ...env, ...more });
}

function start(peer, { mode, connections, depth, size, tls, backend }, use) {
  const more = { ...(tls && { BENCH_PEM: pem }), ...(backend && { BENCH_BACKEND: backend }) };
  return withServer(peer, { core: 0, mode, more }, async (port, pid) => {
    const load = [join(scratch, tls ? 'load-tls' : 'load'), mode, port, connections, depth, size, 0.1, 0.4];
    const measure = async () => {
      const running = promisify(execFile)('taskset', ['-c', '1', ...load.map(String)]);
      // The handshakes are no part of a request's cost.
      await Promise.race([once(running.child.stdout, 'data'), running]);
      const before = cpuTime(pid);
      const result = JSON.parse((await running).stdout.split('\n')[1]);
      return { ...result, cpu: (cpuTime(pid) - before) / result.messages };
    };
    for (let turn = 0; turn < peer.warmUpTurns; turn++) await measure();
    await use(measure);
  });
}

/** With `proxied`, the servers are proxies in front of the C floor, which shares the load's core. */
export function throughput(shape, peers, rounds) {
  pem ??= prepare();
  const run = (backend) => sideBySide(rounds, peers, (peer, use) => start(PEERS[peer], { ...shape, backend }, use));
  return shape.proxied ? withServer(FLOOR, { core: 1, mode: shape.mode }, run) : run();
}
