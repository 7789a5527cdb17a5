// What rxwire/native has and Node.js lacks, each by its effect.
import cluster from 'node:cluster';
import { once } from 'node:events';
import { join } from 'node:path';
import { lines, respond, transmit } from 'rxwire';
import { acceptTcp, connectTcp, socketInfo } from 'rxwire/native';
import { secure } from 'rxwire/node';
import { virtualPair } from 'rxwire/testing';
import { ca, localhost } from '../support/certificates';
import { afterTest, caught, coded, dial, freePort, listen, record, scratchFolder, until } from '../support/harness';
import { ROOT, run, start } from '../support/processes';

it("a cluster's workers accept for themselves with reusePort", async () => {
  const port = await freePort();
  cluster.setupPrimary({ exec: join(ROOT, 'spec/fixtures/cluster-worker.cjs'), execArgv: [], args: [] });
  const { NODE_OPTIONS } = process.env;
  const workers = [0, 1].map(() => cluster.fork({ NODE_OPTIONS, OPTIONS: JSON.stringify({ port, reusePort: true }) }));
  for (const worker of workers) afterTest(() => (worker.process.kill('SIGKILL'), once(worker, 'exit')));
  await Promise.all(workers.map((worker) => once(worker, 'message')));
  const { output } = await run('ss', ['-Htlnp', `sport = :${port}`]);
  expect(Array.from(output.matchAll(/pid=(\d+)/g), ([, pid]) => Number(pid)).sort()).toEqual(
    workers.map(({ process }) => process.pid).sort(),
  );
  const answers = new Set();
  await until(async () => {
    const peer = await dial(port);
    peer.socket.end('?');
    await peer.closed;
    return answers.add(peer.text).size === 2;
  });
});

it('reusePort takes names and IPv6, and does not take a port from a server without it', async () => {
  const shared = await listen(undefined, { host: '::1', reusePort: true });
  expect((await listen(undefined, { host: '::1', port: shared.port, reusePort: true })).address).toEqual(
    shared.address,
  );
  expect((await listen(undefined, { host: 'localhost', reusePort: true })).address.host).toMatch(
    /^(::1|127\.0\.0\.1)$/,
  );
  const { port } = await listen();
  expect(await caught(listen(undefined, { port, reusePort: true }))).toEqual(
    coded('EADDRINUSE', new RegExp(`:${port}`)),
  );
});

describe.each([
  ['plain', {}, {}],
  ['the tls option', { tls: localhost }, { tls: { ca } }],
  ['secure', {}, {}, [secure(localhost), secure({ ca })]],
])('with %s', (_, serverOptions, clientOptions, layers) => {
  it('sets the buffers, and tells them and the round trip', async () => {
    const server = await listen(layers?.[0], { ...serverOptions, receiveBufferSize: 20_000, sendBufferSize: 30_000 });
    const session = connectTcp({ port: server.port, ...clientOptions, sendBufferSize: 40_000 });
    const client = record(layers ? layers[1](session) : session);
    expect(socketInfo(client.channel)).toBeUndefined();
    await client.event('opened');
    const { channel } = await (await server.session()).event('opened');
    expect(socketInfo(channel)).toEqual({
      receiveBufferSize: 40_000,
      sendBufferSize: 60_000,
      roundTripMs: expect.any(Number),
      retransmits: 0,
      peer: undefined,
    });
    expect(socketInfo(client.channel).sendBufferSize).toBe(80_000);
    expect(socketInfo(client.channel).roundTripMs).toBeGreaterThan(0);
    channel.abort();
    await client.event('closed');
    expect(socketInfo(client.channel)).toBeUndefined();
  });
});

it("tells a Unix peer's process, from either end", async () => {
  const path = join(scratchFolder(), 'socket');
  const server = await listen(undefined, { userTimeoutMs: 1000 }, (options) => acceptTcp({ path, ...options }));
  const { child } = start('nc', ['-U', path]);
  const { channel } = await (await server.session()).event('opened');
  const ids = { uid: process.getuid(), gid: process.getgid() };
  expect(socketInfo(channel)).toMatchObject({ roundTripMs: undefined, peer: { pid: child.pid, ...ids } });
  const client = await record(connectTcp({ path })).event('opened');
  expect(socketInfo(client.channel).peer).toEqual({ pid: process.pid, ...ids });
});

it('userTimeoutMs fails a link whose cable is cut, long before writeTimeoutMs', async () => {
  const script = `const { execSync } = require('node:child_process'), wire = require('rxwire'), native = require('rxwire/native');
    execSync('ip link set lo up');
    const onListening = ({ address }) => native.connectTcp({ ...address, userTimeoutMs: 300, writeTimeoutMs: Infinity }).subscribe({
      next: ({ type, channel }) => type === 'opened' && (execSync('ip link set lo down'), channel.write('anyone?')),
      error: ({ code }) => (console.log(code), process.exit()),
    });
    native.acceptTcp({ port: 0, onListening }).pipe(wire.serve((session) => session)).subscribe();`;
  const { output } = await run('unshare', ['--user', '--map-root-user', '--net', process.execPath, '-e', script]);
  expect(output).toMatch(/^(ETIMEDOUT|ENETUNREACH)\n$/);
});

it('has what came right behind a PROXY header', async () => {
  const server = await listen(
    (session) =>
      session.pipe(
        lines(),
        respond((line, { remoteAddress }) => `${line} ${remoteAddress.host}`),
      ),
    { proxyProtocol: true },
  );
  const peer = await dial(server.port);
  peer.socket.end('PROXY TCP4 192.0.2.1 192.0.2.2 1 2\r\nfirst\n');
  await peer.closed;
  expect(peer.text).toBe('first 192.0.2.1\n');
});

it('checks its own options, and what it is asked about', async () => {
  expect(() => acceptTcp({ port: 0, sendBufferSize: 0 })).toThrow(coded('INVALID_OPTION', /sendBufferSize/));
  expect(() => connectTcp({ port: 1, userTimeout: 5 })).toThrow(coded('INVALID_OPTION', /userTimeoutMs/));
  expect(() => connectTcp()).toThrow(coded('INVALID_OPTION', /options/));
  const { channel } = record(virtualPair().client.pipe(transmit([])));
  expect(() => socketInfo(channel)).toThrow(coded('INVALID_STATE', /virtual/));
});
