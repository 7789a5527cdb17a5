import cluster from 'node:cluster';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { join } from 'node:path';
import { transmit } from 'rxwire';
import { connectTcp, connectUdp } from 'rxwire/node';
import { CAN_REUSE_PORT } from '../../src/transports/tcp/reuse-port';
import { ca, localhost } from '../support/certificates';
import { afterTest, dial, record, turns, until } from '../support/harness';
import { ROOT } from '../support/processes';

async function fork(options) {
  cluster.setupPrimary({ exec: join(ROOT, 'spec/fixtures/cluster-worker.cjs'), execArgv: [], args: [] });
  const worker = cluster.fork({ OPTIONS: JSON.stringify(options) });
  const said = [];
  const exited = once(worker, 'exit');
  afterTest(() => (worker.process.kill('SIGKILL'), exited));
  worker
    .on('message', (message) => said.push(message))
    .on('listening', (address) => said.push({ announced: address.port }));
  const saying = async (name) => (await until(() => said.find((message) => name in message)))[name];
  return { worker, said, saying, exited, port: await saying('port') };
}
const forkTwo = (options) => Promise.all([fork(options), fork(options)]);

it("a worker's disconnect waits for its sessions", async () => {
  const { worker, port, saying, exited } = await fork({});
  const peer = await dial(port);
  peer.socket.write('slow');
  await saying('working');
  worker.disconnect();
  worker.send('Are you leaving?');
  expect(await saying('leaving')).toBe(true);
  await until(() =>
    dial(port).then(
      ({ socket }) => !socket.destroy(),
      () => true,
    ),
  );
  await turns(200);
  expect(worker.isConnected()).toBe(true);
  worker.process.kill('SIGUSR2');
  await until(() => peer.text);
  peer.socket.end();
  expect(await exited).toEqual([0, null]);
});

it('an exclusive worker binds for itself', async () => {
  const [first, second] = await forkTwo({ exclusive: true });
  expect(first.port).not.toBe(second.port);
});

describe('a TLS session', () => {
  async function visits(port) {
    const session = connectTcp({ port, tls: { ca } }).pipe(transmit(['a']));
    const seen = [];
    for (let i = 0; i < 4; i++) {
      const client = record(session);
      await client.received(1);
      seen.push({ worker: client.text, resumed: client.channel.tls.resumed });
    }
    expect(new Set(seen.map(({ worker }) => worker)).size).toBe(2);
    return seen.map(({ resumed }) => resumed);
  }

  it.each(['tls', 'filter'])('resumes on another worker, with %s', async (how) => {
    expect(await visits((await forkTwo({ [how]: localhost }))[0].port)).toEqual([false, true, true, true]);
  });

  it('does not resume on a worker with other options', async () => {
    const [{ port }] = await Promise.all([fork({ tls: localhost }), fork({ tls: { ...localhost, ca } })]);
    expect(await visits(port)).toEqual([false, false, false, false]);
  });
});

describe('UDP', () => {
  /** The workers that answer one peer. */
  async function answering(port, count) {
    const client = record(connectUdp({ port }));
    for (let i = 1; i <= count; i++) {
      client.channel.write('a');
      await client.received(i);
    }
    return new Set(client.messages.map(String));
  }

  async function freeUdpPort() {
    const socket = createSocket('udp4').bind(0, '127.0.0.1');
    await once(socket, 'listening');
    const { port } = socket.address();
    await once(socket.close(), 'close');
    return port;
  }

  it.each([
    ['any', () => 0],
    ['a given', freeUdpPort],
  ])('on %s port keeps a peer with one worker, or else warns', async (_, choosePort) => {
    const workers = await forkTwo({ udp: true, port: await choosePort() });
    const [{ port }] = workers;
    expect(await Promise.all(workers.flatMap(({ saying }) => [saying('port'), saying('announced')]))).toEqual(
      Array(4).fill(port),
    );
    const answers = await Promise.all(Array.from({ length: 30 }, () => answering(port, 10)));
    const text = new RegExp(`share (a UDP port|UDP port ${port}), so one peer may have a session in each`);
    const warned = workers.map(({ said }) => said.some(({ warning }) => text.test(warning)));
    expect(warned).toEqual([!CAN_REUSE_PORT, !CAN_REUSE_PORT]);
    if (CAN_REUSE_PORT) {
      expect(answers.filter(({ size }) => size > 1)).toEqual([]);
      expect(new Set(answers.flatMap((ids) => [...ids])).size).toBe(2);
    }
    for (const { worker } of workers) worker.disconnect();
    expect(await Promise.all(workers.map(({ exited }) => exited))).toEqual([
      [0, null],
      [0, null],
    ]);
  });

  it('is shared without a warning if it says that it keeps no state', async () => {
    const workers = await forkTwo({ udp: true, reusePort: false });
    expect([(await answering(workers[0].port, 3)).size > 0, workers[1].port]).toEqual([true, workers[0].port]);
    expect(workers.flatMap(({ said }) => said).filter(({ warning }) => warning)).toEqual([]);
  });
});
