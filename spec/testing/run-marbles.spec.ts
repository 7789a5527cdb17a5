import { readFile } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import * as stock from 'rxjs';
import { TestScheduler } from 'rxjs/testing';
import { inbound, lengthPrefixed, lines, messages, ofType, respond, respondMany, text } from 'rxwire';
import { concatMap, mapAsync } from 'rxwire/operators';
import { assertMarbles, marbleSession, runMarbles } from 'rxwire/testing';
import { coded, dial, listen } from '../support/harness';
import { inVirtualTime } from '../support/marbles';

afterEach(() => jest.useRealTimers());

it.each([
  ['setTimeout', (ms) => new Promise((resolve) => setTimeout(resolve, ms))],
  ['timers/promises', (ms) => sleep(ms)],
  ['promisify', (ms) => promisify(setTimeout)(ms)],
  ["RxJS's timer", (ms) => stock.firstValueFrom(stock.timer(ms))],
  ['AbortSignal.timeout', (ms) => sleep(1e6, 0, { signal: AbortSignal.timeout(ms) }).catch(String)],
  ['an interval', (ms) => new Promise((resolve, _, id = setInterval(() => resolve(clearInterval(+id)), ms)) => id)],
])('runs an async handler that waits with %s', (_, wait) =>
  runMarbles((helpers) => {
    const pipeline = respond(async (letter) => {
      for (let i = 0; i < 1000; i++) await i;
      await wait(60_000);
      await new Promise(setImmediate);
      return letter.toUpperCase();
    });
    const session = marbleSession(helpers, { pipeline, input: '-ab|' });
    session.expectWritten('- 60s A 59999ms B');
    session.expectClosed('- 120s |');
  }),
);

it('has hot and cold diagrams, clocks that follow, and a test that may await', () =>
  runMarbles(async ({ hot, cold, time, expectObservable, expectSubscriptions }) => {
    const source = hot('a-^-b--|');
    expectObservable(source.pipe(stock.concatMap(async (letter) => letter))).toBe('--b--|');
    expectSubscriptions(source.subscriptions).toBe('^----!');
    await sleep(time('--|'));
    expect(await stock.firstValueFrom(cold('1s a'))).toBe('a');
    expect([Date.now(), +new Date(), performance.now(), +new Date(5), new Date() instanceof Date]).toEqual([
      1002,
      1002,
      1002,
      5,
      true,
    ]);
  }));

it('lets a timer be refreshed, and ends when only an unreferenced one is left', async () => {
  const fired = [];
  await runMarbles(() => {
    const timer = setTimeout(() => fired.push(Date.now()), 5);
    setTimeout(() => timer.refresh(), 3);
    setInterval(() => fired.push('tick'), 6).unref();
  });
  expect(fired).toEqual(['tick', 8]);
});

it.each([
  ['a wrong diagram', ({ expectObservable }) => expectObservable(stock.from(sleep(2, 'a'))).toBe('-(a|)'), /differ/],
  ['a throw', () => JSON.parse('{'), /JSON/],
  ['a throw in a timer', () => setTimeout(() => JSON.parse('{'), 5), /JSON/],
  ['a failure of its await', () => sleep(5).then(() => JSON.parse('{')), /JSON/],
  ['timers without end', () => void setInterval(stock.noop, 1), /100000 steps/],
  ['real I/O', () => readFile(__filename).then(() => new Promise(stock.noop)), /don't run in virtual time/],
  ['another run inside it', () => runMarbles(stock.noop), /await each/],
])('fails on %s, and gives the clock back', async (_, test, message) => {
  const platform = () => [setTimeout, clearInterval, setImmediate, Date, performance.now, sleep, AbortSignal.timeout];
  const before = platform();
  await expect(runMarbles(test)).rejects.toThrow(message);
  expect([platform(), TestScheduler.frameTimeFactor]).toEqual([before, 10]);
});

it("works while jest's fake timers are on", () => {
  jest.useFakeTimers();
  return runMarbles((helpers) => {
    marbleSession(helpers, { pipeline: respond((a) => sleep(2, a)), input: 'a' }).expectWritten('--a');
  });
});

it("real sockets work under jest's fake timers, set as the manual says", async () => {
  const server = await listen((session) =>
    session.pipe(
      lines(),
      respond(async (line) => line),
    ),
  );
  const peer = await dial(server.port);
  jest.useFakeTimers({ doNotFake: ['nextTick', 'setImmediate', 'queueMicrotask'] });
  peer.socket.end('a\n');
  await peer.closed;
  expect(peer.text).toBe('a\n');
});

describe('a synchronous marble test that fails', () => {
  const withJest = (test) => new TestScheduler((actual, expected) => expect(actual).toEqual(expected)).run(test);
  const session = (pipeline) => (helpers) => marbleSession(helpers, { pipeline, input: 'a' }).expectWritten('b');
  const operator = (work) => (helpers) => helpers.expectObservable(helpers.cold('a').pipe(work)).toBe('b');

  it.each([
    ['in respond', inVirtualTime, session(respond(async () => 'b'))],
    ['in a stock operator', inVirtualTime, session(inbound(stock.mergeMap(async () => 'b')))],
    ["with the framework's own comparison", withJest, session(respond(async () => 'b'))],
    ['in concatMap, with no session', inVirtualTime, operator(concatMap(async () => 'b'))],
    ['in mapAsync, with no session', inVirtualTime, operator(mapAsync(async () => 'b'))],
  ])('says so if a promise is pending %s', async (_, run, test) => {
    const { then } = Promise.prototype;
    expect(() => run(test)).toThrow(/promise was still pending.*runMarbles[^\n]*$/);
    expect(() => run(session(respond(() => 'c')))).not.toThrow(/promise/);
    await null;
    expect(Promise.prototype.then).toBe(then);
  });

  it('says nothing of promises outside a marble test', () => {
    expect(() => assertMarbles(1, 2)).toThrow(/actual: 1$/);
  });
});

describe('marbleSession', () => {
  it('gives strings to a byte filter as bytes, and compares what is written as bytes, with an encoding', () =>
    runMarbles((helpers) => {
      const flip = inbound(stock.map((bytes) => bytes.map((byte) => byte ^ 0x20)));
      const pipeline = stock.pipe(flip, lengthPrefixed({ size: 1 }), text({ encoding: 'latin1' }), respond(String));
      const session = marbleSession(helpers, { pipeline, input: 'a', values: { a: '"h\xe9' }, encoding: 'latin1' });
      session.expectWritten('x', { x: '\x02H\xc9' });
    }));

  it('takes strings for the bytes that are written, but only the right ones', async () => {
    const expecting = (x) => (helpers) => {
      const pipeline = stock.pipe(
        lengthPrefixed({ size: 1 }),
        respond((frame) => frame),
      );
      const session = marbleSession(helpers, { pipeline, input: 'a', values: { a: '\x02é' }, encoding: 'utf8' });
      session.expectMessages('m', { m: 'é' });
      session.expectWritten('x', { x });
    };
    await runMarbles(expecting('\x02é'));
    await runMarbles(expecting(Buffer.from('\x02é')));
    await expect(runMarbles(expecting('\x02e'))).rejects.toThrow(/differ/);
  });

  it('splits a promised array as a text protocol would', () =>
    runMarbles((helpers) => {
      marbleSession(helpers, { pipeline: respondMany(async (a) => [a, a]), input: 'a' }).expectWritten('(aa)');
    }));

  it('refuses an encoding that it does not know', async () => {
    await expect(runMarbles((helpers) => marbleSession(helpers, { encoding: 'x' }))).rejects.toEqual(
      coded('INVALID_OPTION'),
    );
  });

  it('takes a pipeline that ends in plain values, or in none', () =>
    runMarbles((helpers) => {
      const rows = stock.pipe(
        lines(),
        messages(),
        concatMap((line) => sleep(2, line)),
      );
      marbleSession(helpers, { pipeline: rows, input: 'x', values: { x: 'a\nb\n' } }).expectMessages('--a-b');
      const replies = stock.pipe(
        ofType('messageReceived'),
        concatMap(({ message, channel }) => sleep(2).then(() => void channel.write(message))),
      );
      const session = marbleSession(helpers, { pipeline: replies, input: 'a' });
      session.act('---x', { x: (channel) => channel.abort(new Error('mine')) });
      session.expectWritten('--a');
      session.expectClosed('---#', 'mine');
    }));
});
