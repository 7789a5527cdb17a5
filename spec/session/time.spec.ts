// Durations do not go by the wall clock, and a timeout blames the peer only for the peer's own silence.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { createDeflate, constants } from 'node:zlib';
import { pipe } from 'rxjs';
import { WebSocket } from 'ws';
import {
  createClient,
  defineFilter,
  detectIdle,
  eachMessage,
  keepAlive,
  lines,
  rateLimit,
  respond,
  silenceDelimited,
  throttleConnections,
} from 'rxwire';
import { acceptWebSocket, compress, connectTcp } from 'rxwire/node';
import { afterTest, coded, dial, listen, listening, record, turns, until } from '../support/harness';
import { marbles, write } from '../support/marbles';
import { runScript } from '../support/processes';
import { scripted } from '../support/scripted';

const HOUR = 3_600_000;
const pings = (intervalMs, timeoutMs) => keepAlive({ intervalMs, timeoutMs, ping: 'p', isPong: (m) => m === 'q' });

afterEach(() => {
  jest.useRealTimers();
  jest.restoreAllMocks();
});

describe.each([
  ['back', -HOUR],
  ['forward', HOUR],
])('when the wall clock is set %s', (_, stepMs) => {
  /** How long after the step, which comes 10 ms into a session, `hasHappened` first holds. */
  function delayOf(filters, start, hasHappened, options) {
    jest.useFakeTimers();
    const session = scripted(filters, options);
    start(session);
    jest.advanceTimersByTime(10);
    jest.setSystemTime(Date.now() + stepMs);
    let elapsed = 10;
    for (; !hasHappened(session) && elapsed < 1000; elapsed++) jest.advanceTimersByTime(1);
    return elapsed;
  }
  const failed = ({ error }) => error;
  const receive = (text) => (session) => session.link.receive(text);
  const nothing = () => undefined;
  function writeToStalled({ link, channel }) {
    link.stalled = true;
    channel.write('a');
  }

  it.each([
    ['keepAlive', [pings(40, 60)], nothing, failed],
    ['detectIdle', [detectIdle({ readerMs: 100 })], nothing, (session) => session.all('idle').length],
    ['frameTimeoutMs', [lines({ frameTimeoutMs: 100 })], receive('a'), failed],
    ['silenceDelimited', [silenceDelimited({ silenceMs: 100 })], receive('a'), (session) => session.messages.length],
    [
      'rateLimit',
      [lines(), rateLimit({ messagesPerSecond: 10, burstMs: 0 })],
      receive('a\nb\n'),
      (session) => session.messages[1],
    ],
    ['writeTimeoutMs', [], writeToStalled, failed],
  ])('%s takes its usual time', (_, filters, start, hasHappened) => {
    expect(delayOf(filters, start, hasHappened, { writeTimeoutMs: 100 })).toBe(100);
  });

  it('throttleConnections admits neither more nor fewer', () => {
    jest.useFakeTimers();
    const throttle = throttleConnections({ intervalMs: 100 });
    const admits = () => scripted([throttle]).error === undefined;
    const outcomes = [admits()];
    jest.setSystemTime(Date.now() + stepMs);
    outcomes.push(admits());
    jest.advanceTimersByTime(100);
    expect([...outcomes, admits()]).toEqual([true, false, true]);
  });

  it('timestamps follow it, and throughput does not', () => {
    jest.useFakeTimers();
    let context;
    const session = scripted([defineFilter((given) => ((context = given), {}))]);
    jest.setSystemTime(Date.now() + stepMs);
    session.link.receive('abcd');
    jest.advanceTimersByTime(2000);
    expect(session.channel.stats).toMatchObject({ lastReadAt: Date.now() - 2000, throughput: { bytesRead: 2 } });
    expect(context.idleSince('reads')).toBe(Date.now() - 2000);
  });

  it('a WebSocket finds a dead peer, in real time, and only that', async () => {
    const server = await listen(undefined, { port: 0, pingIntervalMs: 20, pingTimeoutMs: 500 }, acceptWebSocket);
    for (const autoPong of [true, false]) {
      const peer = new WebSocket(`ws://127.0.0.1:${server.port}`, { autoPong }).on('error', () => undefined);
      await once(peer, 'ping');
    }
    const trueNow = Date.now;
    jest.spyOn(Date, 'now').mockImplementation(() => trueNow() + stepMs);
    expect((await server.sessions[1].event('closed')).error).toEqual(coded('KEEP_ALIVE_TIMEOUT'));
    expect(server.sessions[0].channel.state).toBe('open');
  });
});

it('the mock timers of node:test drive a filter, though they leave performance.now alone', async () => {
  const { output } = await runScript(
    `const { mock } = require('node:test');
    mock.timers.enable({ apis: ['setInterval', 'Date'] });
    const link = { info: {}, start: (host) => host.opened() };
    wire.createConnector(() => link).pipe(wire.detectIdle({ readerMs: 60000 }), wire.ofType('idle')).subscribe(({ count }) => console.log(count));
    mock.timers.tick(60000);
    process.exit();`,
    ['--no-warnings'],
  );
  expect(output).toBe('1\n');
});

describe('a process that was busy past a deadline first reads what has come', () => {
  /** A peer in another process. By default it answers what it gets. */
  async function answeringPeer(behaviour = "link.on('data', () => link.write('q\\n'))") {
    const source = `const server = require('net').createServer((link) => { link.on('error', () => {}); ${behaviour} });
      server.listen(0, '127.0.0.1', () => console.log(server.address().port));`;
    const child = spawn(process.execPath, ['-e', source]);
    afterTest(() => child.kill());
    return Number((await once(child.stdout, 'data'))[0]);
  }
  const block = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
  /** Blocks the process once, right after its first write has left: between polling for I/O and running timers. */
  const blockAfterWrite = () => {
    let blocked = false;
    return defineFilter((context) => ({
      write(message) {
        context.write(message);
        if (!blocked) context.channel.flushed().subscribe({ complete: () => setImmediate(block, 600) });
        blocked = true;
      },
    }));
  };

  it('a pong', async () => {
    const session = record(
      connectTcp({ port: await answeringPeer() }).pipe(blockAfterWrite(), lines(), pings(10, 300)),
    );
    await until(() => session.error ?? session.channel.stats.bytesRead > 2);
    expect(session.error).toBeUndefined();
  });

  it('also when it goes on being busy, in slices', async () => {
    const chatter = "setInterval(() => link.write('x'), 10)";
    const session = record(connectTcp({ port: await answeringPeer(chatter) }).pipe(detectIdle({ readerMs: 200 })));
    await session.received(1);
    for (let i = 0; i < 3; i++) await turns(1).then(() => block(250));
    await turns();
    expect(session.all('idle')).toEqual([]);
  });

  it('a reply', async () => {
    const client = createClient(connectTcp({ port: await answeringPeer() }).pipe(blockAfterWrite(), lines()));
    await until(() => client.state === 'up');
    expect(await client.request('p', { timeoutMs: 300 })).toBe('q');
    await client.close();
  });
});

describe('keepAlive', () => {
  it('starts the time for a ping when our own rate limit has let it go', () => {
    const limit = rateLimit({ direction: 'writes', messagesPerSecond: 50, burstMs: 0 });
    marbles({ pipeline: pipe(limit, pings(4, 3)) }, (session) => {
      session.act('w', { w: write('a') });
      session.expectWritten('a 19ms p');
      session.expectClosed('23ms #', 'KEEP_ALIVE_TIMEOUT');
    });
  });

  it('and when our own write hold has', () => {
    let release;
    marbles({ pipeline: pings(4, 3) }, (session) => {
      session.act('h 19ms r', { h: (channel) => (release = channel.hold('writes')), r: () => release() });
      session.expectClosed('23ms #', 'KEEP_ALIVE_TIMEOUT');
    });
  });

  it('still blames a peer that takes nothing', () => {
    jest.useFakeTimers();
    const session = scripted([pings(40, 60)]);
    session.link.stalled = true;
    jest.advanceTimersByTime(100);
    expect(session.error).toEqual(coded('KEEP_ALIVE_TIMEOUT'));
  });

  it('sends a finished peer no ping, and so loses nothing that it sent', async () => {
    const port = await listening(createServer((socket) => socket.end('line\n'.repeat(5), () => socket.destroy())));
    const seen = [];
    for await (const { message, channel } of eachMessage(connectTcp({ port }).pipe(lines(), pings(50, 1000)))) {
      seen.push(message);
      await until(() => Date.now() - channel.stats.createdAt > 40 * seen.length);
    }
    expect(seen).toEqual(new Array(5).fill('line'));
  });
});

it('a close does not run out of time while our own rate limit is sending what is left', () => {
  const pipeline = rateLimit({ direction: 'writes', messagesPerSecond: 250, burstMs: 0 });
  marbles({ pipeline, closeTimeoutMs: 5 }, (session) => {
    session.act('(aaaax)', { a: write('a'), x: (channel) => channel.close() });
    session.expectWritten('a---a---a---a');
    session.expectClosed('------------|');
  });
});

describe("a frame's clock", () => {
  it('stands still during a hold, and goes on from there', () => {
    let release;
    const values = { a: 'half' };
    marbles({ pipeline: lines({ frameTimeoutMs: 8 }), input: 'a', values }, (session) => {
      session.act('-----h 19ms r', { h: (channel) => (release = channel.hold('reads')), r: () => release() });
      session.expectClosed('28ms #', 'FRAME_TIMEOUT');
    });
  });

  it('is not restarted by a filter that holds reads while it works', async () => {
    const server = await listen((session) => session.pipe(compress(), lines({ frameTimeoutMs: 50 }), respond(String)));
    const deflate = createDeflate({ flush: constants.Z_SYNC_FLUSH });
    deflate.pipe((await dial(server.port)).socket);
    const session = await server.session();
    await until(() => turns(1).then(() => session.all('exceptionCaught')[0] ?? void deflate.write('x')), 5000);
    expect(session.all('exceptionCaught')[0].error).toEqual(coded('FRAME_TIMEOUT'));
  });
});
