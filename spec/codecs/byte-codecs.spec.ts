import fc from 'fast-check';
import { pipe } from 'rxjs';
import { codec, delimited, lengthPrefixed, lines } from 'rxwire';
import { coded, hex, unhex } from '../support/harness';
import { check, cuts } from '../support/properties';
import { cutAt, decode, decodeEveryWay, encode, scripted } from '../support/scripted';

describe('lengthPrefixed', () => {
  it.each([
    [{}, '80000000', [], ['FRAME_TOO_LONG']],
    [{ size: 8 }, 'ffffffffffffffff', [], ['FRAME_TOO_LONG']],
    [{ size: 1, maxLength: 2, onInvalid: 'skip' }, '02aabb 03aabbcc 01dd', ['aabb', 'dd'], ['FRAME_TOO_LONG']],
    [{ size: 1, adjustment: -2, onInvalid: 'skip' }, '03aa 01 03bb', ['aa'], ['MALFORMED']],
    [{ size: 1, strip: 3, onInvalid: 'skip' }, '01aa 03aabbcc', ['cc'], ['MALFORMED']],
    [{ size: 'varint' }, 'ffffffffffffffffff', [], ['MALFORMED']],
    [{ size: 2 }, '0000 0002aa', [''], ['TRUNCATED']],
    [{ size: 2 }, '00', [], ['TRUNCATED']],
  ])('%j reads %s', (options, wire, messages, codes) => {
    expect(decodeEveryWay(lengthPrefixed(options), unhex(wire), hex)).toEqual({ messages, codes });
  });

  it('decodes what it encodes, for any header layout', () => {
    const layout = fc.record({
      size: fc.constantFrom(1, 2, 3, 4, 8, 'varint'),
      littleEndian: fc.boolean(),
      offset: fc.nat(3),
      adjustment: fc.integer({ min: -12, max: 3 }),
      strip: fc.option(fc.nat(14), { nil: undefined }),
    });
    check(
      1000,
      layout,
      fc.uint8Array({ minLength: 16, maxLength: 200, size: 'max' }),
      cuts,
      (options, body, points) => {
        const filter = lengthPrefixed(options);
        // Where the length field is part of the message, zeros ask for it to be filled in.
        const message = Buffer.concat([Buffer.alloc(11), body]);
        const first = decode(filter, cutAt(encode(filter, [message, message]), points));
        expect(first.codes).toEqual([]);
        expect(first.messages.map((frame) => [frame.length, hex(frame.subarray(11))])).toEqual(
          [0, 1].map(() => [message.length, hex(body)]),
        );
        expect(decode(filter, [encode(filter, first.messages)]).messages.map(hex)).toEqual(first.messages.map(hex));
      },
    );
  });

  it.each([
    [{ size: 1 }, 'aa'.repeat(256), /too long/],
    [{ adjustment: 2 }, 'aa', /too short/],
    [{ size: 1, strip: 0 }, '05aa', /neither 1 nor zero/],
  ])('%j refuses a message that its header cannot describe', (options, message, problem) => {
    expect(() => encode(lengthPrefixed(options), [unhex(message)])).toThrow(coded('UNENCODABLE', problem));
  });

  it('nests', () => {
    expect(hex(encode(pipe(lengthPrefixed(), lengthPrefixed()), ['a']))).toBe('000000050000000161');
  });

  it('gives a view of a frame that lies in one chunk, and never overwrites a frame', () => {
    const session = scripted([lengthPrefixed({ size: 1 })], { framing: 'message' });
    const chunk = Uint8Array.of(1, 7, 2, 8);
    session.link.receive(chunk, ...Array.from({ length: 900 }, (_, i) => Uint8Array.of([9, 2, i][i % 3])));
    expect(session.messages[0].buffer).toBe(chunk.buffer);
    expect(session.messages.slice(0, 3).map(hex)).toEqual(['07', '0809', '0209']);
  });
});

describe('delimited', () => {
  it('skips an oversized frame whose delimiter is cut', () => {
    const filter = delimited({ delimiter: '--', maxLength: 2, onInvalid: 'skip' });
    expect(decodeEveryWay(filter, 'ab--a-bcdef--c--d', hex)).toEqual({
      messages: ['6162', '63'],
      codes: ['FRAME_TOO_LONG', 'TRUNCATED'],
    });
  });

  it.each(['a--b', 'a-'])('refuses to write %s', (message) => {
    expect(() => encode(delimited({ delimiter: '--' }), [message])).toThrow(coded('UNENCODABLE'));
  });
});

describe('the work on a frame that arrives in pieces', () => {
  it.each([
    ['lines', lines({ maxLength: Infinity }), (size) => Buffer.alloc(size + 1, 97).fill(10, size)],
    ['lengthPrefixed', lengthPrefixed(), (size) => encode(lengthPrefixed(), [Buffer.alloc(size)])],
  ])('grows in step with its size for %s', (_, filter, wireOf) => {
    const touched = (size) => {
      const wire = wireOf(size);
      const pieces = Array.from({ length: Math.ceil(wire.length / 1024) }, (_, i) =>
        wire.subarray(i * 1024, (i + 1) * 1024),
      );
      const typed = Object.getPrototypeOf(Uint8Array.prototype);
      const { set, indexOf } = typed;
      let bytes = 0;
      typed.set = function (source, at) {
        bytes += source.length;
        return set.call(this, source, at);
      };
      typed.indexOf = function (byte, from = 0) {
        bytes += this.length - from;
        return indexOf.call(this, byte, from);
      };
      try {
        expect(decode(filter, pieces).messages.map(({ length }) => length)).toEqual([size]);
      } finally {
        Object.assign(typed, { set, indexOf });
      }
      return bytes;
    };
    expect(touched(16 << 20) / touched(4 << 20)).toBeCloseTo(4, 0);
  });
});

describe('frameTimeoutMs', () => {
  beforeEach(() => jest.useFakeTimers({ doNotFake: ['nextTick', 'setImmediate'] }));
  afterEach(() => jest.useRealTimers());

  it('ends an endless trickle, but not a quiet link or a run of whole frames', () => {
    const session = scripted([lines({ frameTimeoutMs: 100 })]);
    jest.advanceTimersByTime(1000);
    for (const chunk of ['a', '\nb', '\nc', '\nd', 'd']) {
      session.link.receive(chunk);
      expect(session.error).toBeUndefined();
      jest.advanceTimersByTime(60);
    }
    expect([session.messages, session.error]).toEqual([['a', 'b', 'c'], coded('FRAME_TIMEOUT', /frameTimeoutMs/)]);
  });

  it('does not run while reads are held', () => {
    const session = scripted([lines({ frameTimeoutMs: 100 })]);
    session.link.receive('a');
    const release = session.channel.hold('reads');
    jest.advanceTimersByTime(1050);
    release();
    jest.advanceTimersByTime(99);
    expect(session.error).toBeUndefined();
    jest.advanceTimersByTime(1);
    expect(session.error).toEqual(coded('FRAME_TIMEOUT'));
  });
});

describe('codec', () => {
  const words = (options) =>
    codec(
      () => ({
        decode(input) {
          const end = input.indexOf(' ');
          if (end < 0) return undefined;
          const word = Buffer.from(input.read(end + 1))
            .toString()
            .trim();
          if (word === 'bad') throw new Error('a bad word');
          return word || undefined;
        },
        end: (input) => (input.length === 1 ? Buffer.from(input.read(1)).toString() : undefined),
        encode: (word) => `${word.trim()} `,
      }),
      options,
    );

  it.each([
    [{}, 'a   b c', ['a', 'b', 'c'], []],
    [{}, 'a bc', ['a'], ['TRUNCATED']],
    [{}, 'a bad c ', ['a'], ['MALFORMED']],
    [{ onInvalid: 'skip' }, 'a bad c ', ['a', 'c'], ['MALFORMED']],
    [{ maxLength: 4 }, 'abc abcdef g ', ['abc'], ['FRAME_TOO_LONG']],
  ])('%j reads %j', (options, wire, messages, codes) => {
    expect(decodeEveryWay(words(options), wire)).toEqual({ messages, codes });
  });

  it('gives the cause when the encoder throws', () => {
    expect(() => encode(words(), [1])).toThrow(coded('UNENCODABLE', /trim/));
  });

  it('does not spin on a decoder that takes nothing', () => {
    const stuck = (decoder) =>
      decode(
        codec(() => ({ decode: decoder }), { onInvalid: 'skip' }),
        ['x'],
      ).closed.error;
    expect(stuck(() => 1)).toEqual(coded('INVALID_STATE', /without taking bytes/));
    expect(stuck(() => JSON.parse('{'))).toEqual(coded('MALFORMED'));
  });
});
