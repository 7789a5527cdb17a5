import fc from 'fast-check';
import { pipe } from 'rxjs';
import {
  CompositeBuffer,
  cobs,
  concatenatedJson,
  contentLength,
  delimited,
  enclosed,
  hdlc,
  json,
  lengthPrefixed,
  lines,
  octetCounted,
  respond,
  slip,
  switchProtocol,
  text,
} from 'rxwire';
import { verifyCodec } from 'rxwire/testing';
import { coded, hex, unhex } from '../support/harness';
import { check, cuts, expectQuickly } from '../support/properties';
import { cutAt, decode, decodeEveryWay, encode, scripted } from '../support/scripted';

const latin1 = (source) => Buffer.from(source, 'latin1');
const asLatin1 = (bytes) => Buffer.from(bytes).toString('latin1');
const stx = (options = {}) => enclosed({ start: '\x02', end: '\x03', ...options });
const mllp = (options = {}) => enclosed({ start: '\x0b', end: '\x1c\r', ...options });
const netstrings = (options = {}) => octetCounted({ separator: ':', terminator: ',', ...options });
const run = (from, to) => hex(Array.from({ length: to - from + 1 }, (_, i) => from + i));

describe('what is written is what the format says, and is read back', () => {
  it.each([
    ['STX and ETX', stx(), '\x02ab\x03\x02\x03', ['ab', '']],
    ['MLLP', mllp(), '\x0bMSH|\r\x1c\r\x0b\x1c\x1c\r', ['MSH|\r', '\x1c']],
    ['a block check behind ETX', stx({ trailerSize: 1 }), '\x02ab\x03\x02\x02c\x03\x03', ['ab\x02', 'c\x03']],
    ['syslog', octetCounted(), '5 hello0 10 1 3 5 7 9\n', ['hello', '', '1 3 5 7 9\n']],
    ['netstrings', netstrings(), '12:hello world!,0:,', ['hello world!', '']],
    ['Content-Length', contentLength(), 'Content-Length: 2\r\n\r\n{}Content-Length: 0\r\n\r\n', ['{}', '']],
    ['ASCII lengths', lengthPrefixed({ digits: 'ascii' }), '0012hello world!0000', ['hello world!', '']],
    ['BCD lengths', lengthPrefixed({ digits: 'bcd', size: 2 }), `\x01\x23${'x'.repeat(123)}`, ['x'.repeat(123)]],
    ['BCD, low byte first', lengthPrefixed({ digits: 'bcd', size: 2, littleEndian: true }), '\x02\0ab', ['ab']],
    ['digits that count themselves', lengthPrefixed({ digits: 'ascii', size: 6, adjustment: -6 }), '000008ab', ['ab']],
  ])('%s', (_, filter, wire, frames) => {
    const messages = frames.map(latin1);
    verifyCodec(filter, [{ wire: latin1(wire), messages, writes: messages }]);
  });

  it.each([
    ['SLIP', slip(), 'c0 01 dbdc dbdd dc c0', '01 c0 db dc'],
    ['HDLC', hdlc(), '7e 01 7d5e 7d5d 11 7e', '01 7e 7d 11'],
    ['HDLC with XON escaped', hdlc({ alsoEscape: [0x11] }), '7e 7d31 7e', '11'],
    ['other flags', hdlc({ flag: 0x55, escape: 0x10, mask: 0x80 }), '55 10d5 1090 55', '55 10'],
    ['COBS of nothing', cobs(), '01 00', ''],
    ['COBS of zeros', cobs(), '01 01 01 00', '00 00'],
    ['COBS', cobs(), '03 11 22 02 33 00', '11 22 00 33'],
    ['COBS of 254 bytes', cobs(), `ff ${run(1, 254)} 00`, run(1, 254)],
    ['COBS of 255 bytes', cobs(), `ff ${run(1, 254)} 02 ff 00`, run(1, 255)],
    ['COBS of 254 bytes and a zero', cobs(), `ff ${run(2, 255)} 01 01 00`, `${run(2, 255)} 00`],
  ])('%s', (_, filter, wire, message) => {
    const messages = [unhex(message)];
    verifyCodec(filter, [{ wire: unhex(wire), messages, writes: messages }], { truncation: 'lenient' });
  });

  it('JSON', () => {
    const messages = [{ a: '}"\\' }, [[], {}], 'é', 12, null, {}];
    const wire = '{"a":"}\\"\\\\"}[[],{}]"é"12\nnull\n{}';
    verifyCodec(concatenatedJson(), [{ wire, messages, writes: messages }], { truncation: 'lenient' });
  });

  it.each([
    ['MLLP', mllp()],
    ['marks that share bytes', enclosed({ start: '\x01\x02', end: '\x02\x02\x03', trailerSize: 1 })],
    ['several delimiters', delimited({ delimiter: ['\x01', '\x01\x02', '\x03\x03'] })],
    ['SLIP', slip()],
    ['COBS', cobs()],
    ['HDLC', hdlc({ alsoEscape: [0, 1] })],
    ['netstrings', netstrings()],
    ['Content-Length', contentLength()],
    ['BCD lengths', lengthPrefixed({ digits: 'bcd', size: 1 })],
  ])('%s gives back any message that it has not refused', (_, filter) => {
    const byte = fc.constantFrom(0, 1, 2, 3, 0x0b, 0x0d, 0x1c, 0x20, 0x31, 0x7d, 0x7e, 0xc0, 0xdb, 0xdc);
    check(150, fc.array(fc.array(byte, { maxLength: 5 }), { maxLength: 5 }), cuts, (frames, points) => {
      const writer = scripted([filter]);
      const written = frames.filter((frame) => {
        try {
          writer.channel.write(Uint8Array.from(frame));
          return true;
        } catch (error) {
          expectQuickly(error.code).toBe('UNENCODABLE');
          return false;
        }
      });
      const { messages, codes } = decode(filter, cutAt(writer.link.bytes, points));
      expectQuickly([messages.map(hex), codes]).toEqual([written.map(hex), []]);
    });
  });
});

describe('input as it comes', () => {
  const skip = { onInvalid: 'skip', maxLength: 4 };
  it.each([
    ['noise between frames', mllp(), 'x\x1c\r\x0ba\x1c\r\n\0\x0bb\x1c\r\n', ['a', 'b'], []],
    ['several end marks', enclosed({ start: '$', end: ['\r\n', '\n'] }), '$a\r\n$b\n', ['a', 'b'], []],
    ['a start mark twice', stx(), '\x02\x02\x02a\x03', ['a'], []],
    ['half a start mark at the end', enclosed({ start: '<<', end: '>' }), '<x<<a><', ['a'], []],
    ['a device that starts again', stx(skip), '\x02a\x02b\x03', ['b'], ['TRUNCATED']],
    ['no end mark', stx(), '\x02a\x03\x02b', ['a'], ['TRUNCATED']],
    ['a long enclosed frame', mllp(skip), '\x0babcde\x1c\r\x0babcd\x1c\r', ['abcd'], ['FRAME_TOO_LONG']],
    ['SLIP with no leading END', slip(), 'a\xc0\xc0\xc0b\xc0', ['a', 'b'], []],
    ['bad SLIP escapes', slip(skip), 'a\xdbx\xc0\xdb\xc0b\xc0', ['b'], ['MALFORMED', 'MALFORMED']],
    [
      'a limit on what is decoded',
      slip(skip),
      `${'\xdb\xdc'.repeat(4)}\xc0abcde\xc0`,
      ['\xc0'.repeat(4)],
      ['FRAME_TOO_LONG'],
    ],
    ['an endless SLIP frame', slip(skip), `${'a'.repeat(20)}\xc0b\xc0`, ['b'], ['FRAME_TOO_LONG']],
    ['a shared flag, and an abort', hdlc(skip), '~a~b}~c~', ['a', 'c'], ['MALFORMED']],
    ['a short COBS block', cobs(skip), '\0\x05a\0\x02b\0', ['b'], ['MALFORMED']],
    ['newlines between counted frames', octetCounted(), '1 a\n1 b\r\n', ['a', 'b'], []],
    ['a long counted frame', netstrings(skip), '5:1:x,a,1:b,', ['b'], ['FRAME_TOO_LONG']],
    ['syslog without counts', octetCounted(skip), '<14>a\n1 b', [], ['MALFORMED']],
    ['an endless count', octetCounted(), '1'.repeat(16), [], ['MALFORMED']],
    ['a netstring with no comma', netstrings(skip), '1:ab1:c,', [], ['MALFORMED']],
    ['other headers, any case, bare LF', contentLength(), 'X: 1\ncontent-LENGTH:1 \n\na\r\n', ['a'], []],
    ['no Content-Length', contentLength(), 'X-Content-Length: 1\r\n\r\na', [], ['MALFORMED']],
    ['two lengths', contentLength(), 'Content-Length: 1\r\nContent-Length: 2\r\n\r\nab', [], ['MALFORMED']],
    ['a negative length', contentLength(), 'Content-Length: -1\r\n\r\n', [], ['MALFORMED']],
    ['a long body', contentLength(skip), 'Content-Length: 5\n\nabcdeContent-Length: 1\n\nb', ['b'], ['FRAME_TOO_LONG']],
    ['digits padded with spaces', lengthPrefixed({ digits: 'ascii' }), '   1a1   b', ['a', 'b'], []],
    ['letters for digits', lengthPrefixed({ digits: 'ascii', ...skip }), '00x1a0001b', [], ['MALFORMED']],
    ['no BCD', lengthPrefixed({ digits: 'bcd', size: 1 }), '\x0a', [], ['MALFORMED']],
  ])('%s', (_, filter, wire, messages, codes) => {
    expect(decodeEveryWay(filter, latin1(wire), asLatin1)).toEqual({ messages, codes });
  });

  it.each([
    [{}, '\ufeff{\r\n  "a": 1\r\n}\r\n[2] 3', [{ a: 1 }, [2], 3], []],
    [{}, '\x1e1\n\x1e"a"\n', [1, 'a'], []],
    [{}, 'true{}false"a"', [true, {}, false, 'a'], []],
    [{}, '{}{"a":', [{}], ['TRUNCATED']],
    [{ onInvalid: 'skip' }, '{a}}, ok[1]', [[1]], ['MALFORMED', 'MALFORMED', 'MALFORMED']],
    [{ onInvalid: 'skip', maxLength: 4 }, '["]]]",[1]][12]123456 7', [[12], 7], ['FRAME_TOO_LONG', 'FRAME_TOO_LONG']],
    [{ maxDepth: 2 }, '[[1]][[[1]]]', [[[1]]], ['MALFORMED']],
  ])('concatenatedJson(%j) reads %j', (options, wire, messages, codes) => {
    expect(decodeEveryWay(concatenatedJson(options), wire)).toEqual({ messages, codes });
  });

  it('concatenatedJson reads any values, however they are indented', () => {
    check(200, fc.array(fc.jsonValue({ maxDepth: 2 })), fc.nat(2), cuts, (values, indent, points) => {
      const texts = values.map((value) => JSON.stringify(value, null, indent));
      const wire = Buffer.from(texts.map((each) => (/[\]}"]$/.test(each) ? each : `${each} `)).join(''));
      expect(decode(concatenatedJson(), cutAt(wire, points)).messages).toEqual(texts.map((each) => JSON.parse(each)));
    });
  });

  it('refuses endless headers', () => {
    expect(decode(contentLength(), ['X: 1\r\n'.repeat(3000)]).closed.error).toEqual(coded('FRAME_TOO_LONG', /headers/));
  });
});

it('counts bytes, not characters', () => {
  expect(`${encode(pipe(contentLength(), json()), ['é'])}`).toBe('Content-Length: 4\r\n\r\n"é"');
  expect(`${encode(pipe(octetCounted(), text()), ['€'])}`).toBe('3 €');
});

it('fills in a field of digits that is left blank, and refuses a message that is too long for it', () => {
  const filter = lengthPrefixed({ digits: 'ascii', size: 2, offset: 1, strip: 0 });
  expect(`${encode(filter, ['T00ab', 'T  a', 'T01a'])}`).toBe('T02abT01aT01a');
  expect(() => encode(filter, [`T00${'x'.repeat(100)}`])).toThrow(coded('UNENCODABLE', /size/));
});

it.each([
  [() => enclosed({ start: '~', end: '~' }), /must differ/],
  [() => enclosed({ start: '\x02' }), /end must be/],
  [() => hdlc({ alsoEscape: [0x5e] }), /flag/],
  [() => octetCounted({ separator: '1' }), /separator/],
  [() => lengthPrefixed({ size: 'varint', digits: 'bcd' }), /varint/],
])('%s is refused at the call', (make, message) => {
  expect(make).toThrow(coded('INVALID_OPTION', message));
});

const EVERY = [
  ['enclosed', mllp(), 'a'],
  ['slip', slip(), 'a'],
  ['hdlc', hdlc(), 'a'],
  ['cobs', cobs(), 'a'],
  ['octetCounted', netstrings(), 'a'],
  ['contentLength', contentLength(), 'a'],
  ['concatenatedJson', concatenatedJson(), 'a'],
  ['several delimiters', lines({ delimiter: ['\r\n', '\r', '\0'] }), 'a'],
];

it.each(EVERY)('%s hands the bytes behind a frame to the next protocol', (_, filter, message) => {
  const switching = switchProtocol((next) => pipe(filter, respond(next)), lines());
  expect(decode(switching, [Buffer.concat([encode(filter, [message]), Buffer.from(' b\n')])]).messages.at(-1)).toBe(
    ' b',
  );
});

it.each(EVERY)('%s takes each datagram by itself', (_, filter, message) => {
  const wire = encode(filter, [message.repeat(3)]);
  const session = scripted([filter], { framing: 'datagram' });
  session.link.receive(wire, wire);
  expect([session.messages.length, session.channel.state]).toEqual([2, 'open']);
});

describe('the work is linear', () => {
  /** How many bytes the searches and copies have passed over. */
  function bytesTouched(filter, chunks) {
    let touched = 0;
    const count = (method, cost) => {
      const original = CompositeBuffer.prototype[method];
      CompositeBuffer.prototype[method] = function (...args) {
        const result = original.apply(this, args);
        touched += cost(this, result, ...args);
        return result;
      };
      return () => (CompositeBuffer.prototype[method] = original);
    };
    const undo = [
      count('indexOfByte', (input, at, _, from) => (at < 0 ? input.length : at) - from + 1),
      count('toBytes', (_, bytes) => bytes.length),
      count('uintAt', () => 1),
      count('chunkAt', () => 1),
    ];
    try {
      expect(decode(filter, chunks).codes).toEqual([]);
    } finally {
      for (const restore of undo) restore();
    }
    return touched;
  }

  it.each(EVERY)('in %s, for a frame that drips in and for many in one chunk', (_, filter, message) => {
    const long = encode(filter, [message.repeat(2000)]);
    const many = encode(filter, Array(500).fill(message));
    expect(
      bytesTouched(
        filter,
        Array.from(long, (byte) => [byte]),
      ),
    ).toBeLessThan(long.length * 10);
    expect(bytesTouched(filter, [many])).toBeLessThan(many.length * 10);
  });
});
