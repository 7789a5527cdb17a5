// Request and reply: a server on core 0, and load.c on core 1, which checks every byte of every reply.
import { execFile, execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { here, inTurn, makePem, scratch, until, withChild } from './support.mjs';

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
  warmUp: 6,
});
const node = (file, env) => ({ command: [process.execPath, here('peers', file)], warmUp: 1.5, env });

const PEERS = {
  rxwire: node('rxwire.cjs'),
  'rxwire with ten forwarding filters': node('rxwire.cjs', { BENCH_FILTERS: 'forwarding' }),
  'rxwire with ten observing filters': node('rxwire.cjs', { BENCH_FILTERS: 'observing' }),
  'net-tuned': node('net-tuned.cjs'),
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

async function measure({ command, warmUp, env }, { mode, connections, depth, size, tls }) {
  const port = await freePort();
  const work = async () => {
    await until(() => {
      const probe = connect(port, '127.0.0.1');
      return once(probe, 'connect').then(
        () => probe.destroy(),
        () => false,
      );
    });
    const load = ['-c', 1, join(scratch, tls ? 'load-tls' : 'load'), mode, port, connections, depth, size, warmUp, 2];
    return JSON.parse((await promisify(execFile)('taskset', load.map(String))).stdout).perSecond;
  };
  return withChild(['taskset', '-c', 0, ...command, mode, port], work, { ...env, ...(tls && { BENCH_PEM: pem }) });
}

export function throughput(shape, peers, rounds) {
  pem ??= prepare();
  return inTurn(rounds, Object.fromEntries(peers.map((name) => [name, () => measure(PEERS[name], shape)])));
}
