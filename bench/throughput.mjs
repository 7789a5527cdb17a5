// Request and reply: a server on core 0, and load.c on core 1, which checks every byte of every reply.
import { execFile, execFileSync } from 'node:child_process';
import { once } from 'node:events';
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
const node = (file, env, ...flags) => ({
  command: [process.execPath, ...flags, here('peers', file)],
  warmUpTurns: 4,
  env,
});
const ROOMY = '--initial-old-space-size=128';

const PEERS = {
  rxwire: node('rxwire.cjs'),
  'rxwire with ten forwarding filters': node('rxwire.cjs', { BENCH_FILTERS: 'forwarding' }),
  'rxwire with ten observing filters': node('rxwire.cjs', { BENCH_FILTERS: 'observing' }),
  'net-tuned': node('net-tuned.cjs'),
  'rxwire with a roomy heap': node('rxwire.cjs', {}, ROOMY),
  'net-tuned with a roomy heap': node('net-tuned.cjs', {}, ROOMY),
  Netty: java('NettyPeer'),
  MINA: java('MinaPeer'),
};

let pem;
function prepare() {
  execFileSync('cc', ['-O2', '-o', join(scratch, 'load'), here('load.c')]);
  execFileSync('cc', ['-O2', '-DTLS', '-o', join(scratch, 'load-tls'), here('load.c'), '-lssl']);
  execFileSync('javac', ['-cp', classPath, '-d', scratch, here('peers/NettyPeer.java'), here('peers/MinaPeer.java')]);
  return makePem();
}

async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

async function start({ command, warmUpTurns, env }, { mode, connections, depth, size, tls }, use) {
  const port = await freePort();
  const load = [join(scratch, tls ? 'load-tls' : 'load'), mode, port, connections, depth, size, 0.1, 0.4].map(String);
  const measure = async () => JSON.parse((await promisify(execFile)('taskset', ['-c', '1', ...load])).stdout).perSecond;
  const work = async () => {
    await until(() => {
      const probe = connect(port, '127.0.0.1');
      return once(probe, 'connect').then(
        () => probe.destroy(),
        () => false,
      );
    });
    for (let turn = 0; turn < warmUpTurns; turn++) await measure();
    await use(measure);
  };
  return withChild(['taskset', '-c', 0, ...command, mode, port], work, { ...env, ...(tls && { BENCH_PEM: pem }) });
}

export function throughput(shape, peers, rounds) {
  pem ??= prepare();
  return sideBySide(rounds, peers, (peer, use) => start(PEERS[peer], shape, use));
}
