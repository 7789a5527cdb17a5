// The replies to the reads of one turn of the event loop leave together, and none is kept back for good.
import { once } from 'node:events';
import { lines, respond } from 'rxwire';
import { dial, listen, record, turns, until } from '../../support/harness';
import { start } from '../../support/processes';
import { transports } from '../../support/transports';

/** Peers of a server in this process. What they all write in one tick is read in one turn. */
async function peersOf(handler, count) {
  const server = await listen((session) => session.pipe(lines(), respond(handler)));
  const peers = await Promise.all(Array.from({ length: count }, () => dial(server.port)));
  await (await server.session(count - 1)).event('opened');
  return { server, peers, ask: () => peers.forEach(({ socket }, i) => socket.write(`${i}\n`)) };
}

const answered = ({ sessions }) => sessions.filter(({ channel }) => channel.stats.bytesWritten > 0).length;

let lastTime = 0;

/** Or a busy machine would end the wait. It starts far ahead, where any earlier calm is over. */
function stopClock() {
  const clock = { time: (lastTime += 1e6), step: 0 };
  jest
    .spyOn(jest.requireActual('node:perf_hooks').performance, 'now')
    .mockImplementation(() => (clock.time += clock.step));
  return clock;
}

afterEach(() => {
  jest.useRealTimers();
  jest.restoreAllMocks();
});

it.each([
  ['the first reply goes at once, and the others after the last read', 0, [0, 1, 1, 1]],
  ['a slow handler keeps replies back only while it runs', 5, [0, 1, 2, 3]],
])('%s', async (_, stepMs, expected) => {
  const seen = [];
  const { server, peers, ask } = await peersOf((line) => (seen.push(answered(server)), line), 4);
  stopClock().step = stepMs;
  ask();
  await until(() => peers.every(({ text }, i) => text === `${i}\n`));
  expect(seen).toEqual(expected);
});

describe.each(transports.filter(({ name }) => name === 'tls' || name === 'websocket'))(
  'on $name',
  ({ accept, connect }) => {
    async function askAll(handler) {
      const server = await listen(respond(handler), {}, accept);
      const peers = [0, 1, 2, 3].map(() => record(connect(server.address)));
      await Promise.all([...peers.map((peer) => peer.event('opened')), (await server.session(3)).event('opened')]);
      await turns();
      peers.forEach(({ channel }, i) => channel.write(`${i}`));
      return { server, peers };
    }

    it('replies wait for the round too', async () => {
      const seen = [];
      stopClock();
      const { server, peers } = await askAll((message) => (seen.push(answered(server)), message));
      await until(() => peers.every(({ text }, i) => text === `${i}`));
      expect(Math.max(...seen)).toBeLessThanOrEqual(1);
    });

    it('a waiting reply leaves ahead of a close', async () => {
      const { peers } = await askAll((message, channel) => (queueMicrotask(() => channel.close()), message));
      await Promise.all(peers.map((peer) => peer.event('closed')));
      expect(peers.map(({ text, error }) => error ?? text)).toEqual(['0', '1', '2', '3']);
    });
  },
);

it('a WebSocket reply that an abort has sent counts as sent', async () => {
  const { accept, connect } = transports.find(({ name }) => name === 'websocket');
  const server = await listen(
    respond((message, channel) => (queueMicrotask(() => channel.abort()), message)),
    {},
    accept,
  );
  const peers = [0, 1, 2].map(() => record(connect(server.address)));
  await Promise.all([...peers.map((peer) => peer.event('opened')), (await server.session(2)).event('opened')]);
  stopClock();
  peers.forEach(({ channel }) => channel.write('x'));
  const closes = await Promise.all(server.sessions.map((session) => session.event('closed')));
  expect(closes.map(({ unsentBytes }) => unsentBytes)).toEqual([0, 0, 0]);
});

it('sends a waiting reply ahead of a close, an end or an abort', async () => {
  const endings = ['close', 'close', 'end', 'abort'];
  const { peers, ask } = await peersOf((line, channel) => {
    queueMicrotask(() => channel[endings[line]]());
    return line;
  }, 4);
  ask();
  await Promise.all(peers.map(({ closed }) => closed));
  expect(peers.map(({ text }) => text)).toEqual(['0\n', '1\n', '2\n', '3\n']);
});

it('counts a waiting reply as sent when an abort has sent it, and not the write behind it', async () => {
  const flushes = [];
  stopClock();
  const { server, peers, ask } = await peersOf((line, channel) => {
    channel.write(line);
    channel.flushed().subscribe({ complete: () => flushes.push('sent'), error: () => flushes.push('lost') });
    if (++asked === 4) for (const each of server.sessions) (each.channel.write('late'), each.channel.abort());
  }, 4);
  let asked = 0;
  ask();
  await Promise.all(peers.map(({ closed }) => closed));
  expect(flushes).toEqual(['sent', 'sent', 'sent', 'lost']);
  const unsent = server.sessions.map((session) => session.all('closed')[0].unsentBytes);
  expect(unsent.sort()).toEqual([5, 5, 5, 7]);
  expect(peers.map(({ size }) => size).sort()).toEqual([0, 2, 2, 2]);
});

it('sends replies under fake timers', async () => {
  const { peers, ask } = await peersOf((line) => line, 3);
  jest.useFakeTimers();
  ask();
  await Promise.all(peers.map(({ socket }) => once(socket, 'data')));
  expect(peers.map(({ text }) => text)).toEqual(['0\n', '1\n', '2\n']);
});

it('sends the replies of a program that exits right after them', async () => {
  const program = start(process.execPath, [
    '-e',
    `const { lines, respond, serve } = require('rxwire');
    let opened = 0, asked = 0;
    const answer = (line) => (++asked === 3 && queueMicrotask(() => process.exit()), line);
    require('rxwire/node').acceptTcp({ port: 0, onListening: ({ address }) => console.log('port ' + address.port) })
      .pipe(serve((session) => session.pipe(lines(), respond(answer))))
      // Blocks until all three requests wait.
      .subscribe(({ type }) => type === 'opened' && ++opened === 3 && require('fs').readFileSync(0));`,
  ]);
  const [, port] = await program.printed(/port (\d+)\n/);
  const peers = await Promise.all([0, 1, 2].map(() => dial(Number(port))));
  peers.forEach(({ socket }, i) => socket.write(`${i}\n`));
  program.child.stdin.end();
  await Promise.all(peers.map(({ closed }) => closed));
  expect(peers.map(({ text }) => text)).toEqual(['0\n', '1\n', '2\n']);
});

// Last, since the calm outlasts it.
it('after a handler has kept replies back for long, none waits for a while', async () => {
  const seen = [];
  const clock = stopClock();
  const { server, peers, ask } = await peersOf((line) => {
    if (seen.push(answered(server)) === 3) clock.time += 100;
    return line;
  }, 6);
  ask();
  await until(() => peers.every(({ text }, i) => text === `${i}\n`));
  expect(seen).toEqual([0, 1, 1, 3, 4, 5]);
});
