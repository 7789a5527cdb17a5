// The replies to the reads of one turn of the event loop leave together, and none is kept back for good.
import { once } from 'node:events';
import { lines, respond } from 'rxwire';
import { dial, listen, until } from '../../support/harness';
import { start } from '../../support/processes';

/** Peers of a server in this process. What they all write in one tick is read in one turn. */
async function peersOf(handler, count) {
  const server = await listen((session) => session.pipe(lines(), respond(handler)));
  const peers = await Promise.all(Array.from({ length: count }, () => dial(server.port)));
  await (await server.session(count - 1)).event('opened');
  return { server, peers, ask: () => peers.forEach(({ socket }, i) => socket.write(`${i}\n`)) };
}

const answered = ({ sessions }) => sessions.filter(({ channel }) => channel.stats.bytesWritten > 0).length;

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
  let time = performance.now();
  jest.spyOn(jest.requireActual('node:perf_hooks').performance, 'now').mockImplementation(() => (time += stepMs));
  ask();
  await until(() => peers.every(({ text }, i) => text === `${i}\n`));
  expect(seen).toEqual(expected);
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
