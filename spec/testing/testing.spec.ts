import { map, tap } from 'rxjs';
import { codec, detectIdle, lines, messages, ofType, respond, transmit } from 'rxwire';
import { verifyCodec, virtualPair } from 'rxwire/testing';
import { inVirtualTime, marbles } from '../support/marbles';

describe('marbleSession', () => {
  it('prints diagrams when an expectation fails', () => {
    const failing = () =>
      marbles({ pipeline: respond((m) => m + m), input: '-a 50ms b' }, (session) =>
        session.expectWritten('--x', { x: 'aa' }),
      );
    expect(failing).toThrow(
      'The marbles differ from frame 1 on\nexpected: --A 49ms -\n  actual: -A- 49ms B\n  A = "aa"\n  B = "bb"',
    );
  });

  it('fails on the wrong way of closing', () => {
    expect(() => marbles({ input: '-#' }, (session) => session.expectClosed('-#', 'WRITE_TIMEOUT'))).toThrow(
      /ECONNRESET/,
    );
  });

  it('fails, and does not hang, on a pipeline that never falls quiet', () => {
    expect(() => marbles({ pipeline: detectIdle({ readerMs: 1 }) }, () => undefined)).toThrow(/subscription option/);
  });

  it("fails on a stock operator's error", () => {
    expect(() => marbles({ pipeline: tap(() => JSON.parse('{')) }, () => undefined)).toThrow(/JSON/);
  });
});

describe('virtualPair', () => {
  const numbers = Array.from({ length: 50 }, (_, i) => `${i}`);

  function exchange(options) {
    const log = [];
    inVirtualTime(() => {
      const { client, server } = virtualPair(options);
      server
        .pipe(
          lines({ onInvalid: 'skip' }),
          respond((line) => line.trim()),
        )
        .subscribe();
      client.pipe(lines({ onInvalid: 'skip' }), transmit(numbers, { whenDone: 'end' }), messages()).subscribe({
        next: (line) => log.push(line),
        error: ({ code }) => log.push(code),
        complete: () => log.push('done'),
      });
    });
    return log;
  }

  it('takes its delay each way', () => {
    inVirtualTime(({ expectObservable }) => {
      const { client, server } = virtualPair({ delayMs: 10 });
      server
        .pipe(
          lines(),
          respond((line) => line),
        )
        .subscribe();
      expectObservable(client.pipe(lines(), transmit(['a'], { whenDone: 'end' }), messages())).toBe('20ms (a|)');
    });
  });

  it('loses nothing to splits, jitter and stalls', () => {
    for (let seed = 0; seed < 20; seed++)
      expect(exchange({ seed, split: 0.8, jitterMs: 9, stall: 0.1 })).toEqual([...numbers, 'done']);
  });

  it('corrupts and resets, the same way for the same seed', () => {
    const faulty = { split: 0.8, corrupt: 0.2 };
    expect(exchange({ ...faulty, seed: 1 })).toEqual(exchange({ ...faulty, seed: 1 }));
    expect(exchange({ ...faulty, seed: 1 })).not.toEqual(exchange({ ...faulty, seed: 2 }));
    expect(exchange({ split: 0.8, reset: 0.2 }).at(-1)).toBe('ECONNRESET');
  });

  it('has backpressure', () => {
    inVirtualTime(({ expectObservable }) => {
      const { client, server } = virtualPair({ writeTimeoutMs: 100 });
      server.subscribe(({ channel }) => channel.hold('reads'));
      const closing = client.pipe(
        transmit([new Uint8Array(1e6)]),
        ofType('closed'),
        map(({ error }) => error.code),
      );
      expectObservable(closing).toBe(
        '100ms (a#)',
        { a: 'WRITE_TIMEOUT' },
        Object.assign(new Error(), { code: 'WRITE_TIMEOUT' }),
      );
    });
  });
});

describe('verifyCodec', () => {
  const using = (decoder) => codec(() => ({ encode: () => 'xx', ...decoder }));
  const pairs = { decode: (input) => (input.length >= 2 ? input.getUint16() : undefined) };
  const cases = [{ wire: Uint8Array.of(0, 1), messages: [1] }];

  it.each([
    ['assumes whole frames', { decode: (input) => input.getUint16() }, /Case 0, byte by byte/],
    ['swallows a truncated frame', { ...pairs, end: (input) => void input.clear() }, /ended after byte 1/],
    ['reads the wrong value', { decode: (input) => input.getUint16() + 1 }, /whole[^]*\[1\][^]*\[2\]/],
  ])('catches a decoder that %s', (_, decoder, message) => {
    expect(() => verifyCodec(using(decoder), cases)).toThrow(message);
  });

  it('catches a wrong encoder', () =>
    expect(() => verifyCodec(using(pairs), [{ ...cases[0], writes: [1] }])).toThrow(/written/));

  it('can allow an unterminated last frame', () => {
    const twoLines = [{ wire: 'ab\ncd\n', messages: ['ab', 'cd'] }];
    expect(() => verifyCodec(lines(), twoLines)).toThrow(/ended after byte 1/);
    expect(() => verifyCodec(lines(), twoLines, { truncation: 'lenient' })).not.toThrow();
  });
});
