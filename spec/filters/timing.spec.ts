import { concatMap, of, pipe, delay } from 'rxjs';
import { defineFilter, detectIdle, keepAlive, lines, rateLimit, reportSent, respondMany } from 'rxwire';
import { coded, unhex } from '../support/harness';
import { holding, marbles, write } from '../support/marbles';
import { scripted } from '../support/scripted';

const ASK = { intervalMs: 4, timeoutMs: 3, ping: 'p', isPong: (message) => message === 'q' };

describe('detectIdle', () => {
  it('fires for each quiet period, but not while reads are held', () => {
    marbles({ pipeline: detectIdle({ readerMs: 3 }), input: '----a', subscription: '22ms !' }, (session) => {
      session.act('--------h--------r', holding());
      session.expectEvents('---im--i------------i');
    });
  });

  it('tells the directions apart, and counts periods in a row', () => {
    const seen = [];
    const note = defineFilter(() => ({
      event: ({ type, status, count }) => type === 'idle' && seen.push(`${status} ${count}`),
    }));
    marbles(
      { pipeline: pipe(detectIdle({ writerMs: 4, bothMs: 5 }), note), input: '---a', subscription: '16ms !' },
      (session) => session.act('---------w', { w: write('x') }),
    );
    expect(seen).toEqual(['writer 1', 'writer 2', 'both 1', 'writer 1', 'both 1']);
  });

  it('needs a period', () => expect(() => detectIdle({})).toThrow(coded('INVALID_OPTION')));
});

describe('keepAlive', () => {
  it('pings a quiet peer, hides its pongs, and aborts when they stop', () => {
    marbles({ pipeline: keepAlive(ASK), input: '-----q-a' }, (session) => {
      session.expectWritten('----p------p');
      session.expectMessages('-------a');
      session.expectClosed('--------------#', 'KEEP_ALIVE_TIMEOUT');
    });
  });

  it('answers pings, with or without asking', () => {
    const ANSWER = { isPing: (message) => message === 'p', pong: 'q' };
    marbles({ pipeline: keepAlive(ANSWER), input: '-p-a' }, (session) => {
      session.expectWritten('-q');
      session.expectEvents('---m');
    });
    marbles({ pipeline: keepAlive({ ...ASK, ...ANSWER }), input: '-p' }, (session) => session.expectWritten('-q---p'));
  });

  it('lets a session live while a frame trickles in', () => {
    marbles({ pipeline: pipe(lines(), keepAlive(ASK)), input: '-----a----a----a----a-|' }, (session) =>
      session.expectClosed('22ms |'),
    );
  });

  it('goes on pinging while reads are held, and does not time out', () => {
    marbles({ pipeline: keepAlive(ASK) }, (session) => {
      session.act('h------------r', holding());
      session.expectWritten('----p---p---p');
      session.expectClosed('----------------#', 'KEEP_ALIVE_TIMEOUT');
    });
  });

  it('names a missing option', () =>
    expect(() => keepAlive({ ...ASK, isPong: undefined })).toThrow(coded('INVALID_OPTION', /isPong/)));
});

describe('rateLimit', () => {
  it('spaces out messages, and the end of input after them', () => {
    marbles({ pipeline: rateLimit({ messagesPerSecond: 250, burstMs: 0 }), input: '(abc|)' }, (session) => {
      session.expectMessages('a---b---c');
      session.expectClosed('--------|');
    });
  });

  it('allows a burst after a quiet spell', () => {
    marbles({ pipeline: rateLimit({ messagesPerSecond: 100, burstMs: 10 }), input: '(abc)' }, (session) =>
      session.expectMessages('(ab)------c'),
    );
  });

  it('makes writes wait as queued bytes, and sends them before closing', () => {
    marbles(
      { pipeline: rateLimit({ direction: 'writes', bytesPerSecond: 250, burstMs: 0 }), highWaterMark: 1 },
      (session) => {
        session.act('abc-x', { a: write('a'), b: write('b'), c: write('c'), x: (channel) => channel.close() });
        session.expectWritten('a---b---c');
        session.expectEvents('--u-----x');
      },
    );
  });

  it('cuts a byte stream evenly, and pauses the transport', () => {
    jest.useFakeTimers();
    const session = scripted([rateLimit({ bytesPerSecond: 1000, burstMs: 0 })]);
    session.link.receive('x'.repeat(1000), 'y');
    jest.advanceTimersByTime(450);
    expect([session.text.length, session.link.paused]).toEqual([500, true]);
    jest.advanceTimersByTime(550);
    expect([session.text.length, session.link.paused]).toEqual([1001, false]);
    jest.useRealTimers();
  });
});

it('reportSent reports each write, with its value, once it has left', () => {
  const sent = [];
  const note = defineFilter(() => ({ event: ({ type, message }) => type === 'messageSent' && sent.push(message) }));
  marbles({ pipeline: pipe(lines(), reportSent(), note), writability: '--u---w' }, (session) => {
    session.act('a--b', { a: write('one'), b: write('two') });
    session.expectEvents('t-u---(tw)');
  });
  expect(sent).toEqual(['one', 'two']);
});

it('backpressure stops a decoder between two messages', () => {
  const pipeline = pipe(
    lines(),
    respondMany((line) => of(line).pipe(concatMap((value) => of(value).pipe(delay(2))))),
  );
  marbles({ pipeline, input: 'a', values: { a: unhex('610a620a') }, writability: '-u---w' }, (session) => {
    session.expectMessages('a----b');
    session.expectWritten('-----a-b', { a: 'a\n', b: 'b\n' });
  });
});
