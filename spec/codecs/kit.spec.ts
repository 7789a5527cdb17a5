import iconv from 'iconv-lite';
import { pipe } from 'rxjs';
import {
  logEvents,
  text,
  codec,
  demuxCodec,
  fixedLength,
  generatorCodec,
  lengthPrefixed,
  lines,
  prefixedStrings,
  silenceDelimited,
  text,
} from 'rxwire';
import { verifyCodec } from 'rxwire/testing';
import { coded, unhex } from '../support/harness';
import { holding, marbles, write } from '../support/marbles';
import { chunkings, decode, decodeEveryWay, encode, scripted } from '../support/scripted';

it('fixedLength cuts by size, and writes only that size', () => {
  verifyCodec(fixedLength({ length: 2 }), [
    { wire: 'abé', messages: [unhex('6162'), unhex('c3a9')], writes: ['ab', 'é'] },
  ]);
  expect(() => encode(fixedLength({ length: 2 }), ['a'])).toThrow(coded('UNENCODABLE'));
});

it('prefixedStrings counts bytes', () => {
  verifyCodec(prefixedStrings(), [
    { wire: unhex('0009 c3a9e282acf09f9880 0000'), messages: ['é€😀', ''], writes: ['é€😀', ''] },
  ]);
});

describe('a charset given as a pair', () => {
  const encoding = {
    encode: (value) => iconv.encode(value, 'gbk'),
    decode: (bytes) => iconv.decode(Buffer.from(bytes), 'gbk'),
  };

  it('reads and writes GBK', () => {
    verifyCodec(lines({ encoding, unterminated: 'fail' }), [
      { wire: unhex('b5e7b1ed0a'), messages: ['电表'], writes: ['电表'] },
    ]);
    for (const chunks of chunkings(unhex('b5e761b1ed')))
      expect(decode(text({ encoding }), chunks).messages.join('')).toBe('电a表');
  });

  it('refuses where the library would substitute', () => {
    expect(() => encode(lines({ encoding }), ['😀'])).toThrow(coded('UNENCODABLE'));
    expect(decode(lines({ encoding }), [unhex('b50a')]).codes).toEqual(['MALFORMED']);
  });
});

describe('generatorCodec', () => {
  const steps = jest.fn();
  const record = (options) =>
    codec(
      () =>
        generatorCodec({
          *decode(read) {
            steps();
            const id = yield* read.int(2, { littleEndian: true });
            if (id === 0) throw new Error('no such id');
            return { id, name: yield* read.until('\r\n'), body: yield* read.bytes(yield* read.varint()) };
          },
          encode: String,
        }),
      options,
    );
  const wire = 'feff 610d 0d0a 02 aabb';
  const message = { id: -2, name: unhex('610d'), body: unhex('aabb') };

  it('decodes in any chunking', () =>
    verifyCodec(record(), [{ wire: unhex(wire + wire), messages: [message, message] }]));

  it('starts once a frame, however small the chunks', () => {
    steps.mockClear();
    decode(record(), chunkings(unhex(wire))[1]);
    expect(steps).toHaveBeenCalledTimes(1);
  });

  it('keeps to maxLength, and skips a frame that it rejects', () => {
    verifyCodec(record({ maxLength: 16, onInvalid: 'skip' }), [
      { wire: unhex('0100 0d0a ffff03'), messages: [], errors: ['FRAME_TOO_LONG'] },
      { wire: 'x'.repeat(20), messages: [], errors: ['FRAME_TOO_LONG'] },
      { wire: unhex(`0000 ${wire}`), messages: [message], errors: ['MALFORMED'] },
    ]);
  });
});

it('demuxCodec picks a codec by type, in both directions', () => {
  const sized = (type, size) =>
    generatorCodec({
      *decode(read) {
        yield* read.uint(1);
        return { type, value: yield* read.uint(size) };
      },
      encode: ({ value }) => Uint8Array.of(type, ...new Array(size - 1).fill(0), value),
    });
  const filter = codec(() =>
    demuxCodec({
      codecs: { 1: sized(1, 1), 2: sized(2, 3) },
      typeOfFrame: (input) => input.getUint8(0),
      typeOfMessage: ({ type }) => type,
    }),
  );
  const both = [
    { type: 2, value: 1 },
    { type: 1, value: 2 },
  ];
  verifyCodec(filter, [{ wire: unhex('02000001 0102'), messages: both, writes: both }]);
  expect(decodeEveryWay(filter, unhex('03')).codes).toEqual(['MALFORMED']);
  expect(() => encode(filter, [{ type: 'toString' }])).toThrow(coded('UNENCODABLE', /No codec/));
});

describe('frames split by silence', () => {
  const values = { h: unhex('c8'), a: unhex('010203'), g: unhex('02'), b: unhex('aabb') };
  const isValid = (frame) => frame[0] === frame.length - 1;

  it('lose one bad frame, and go on with the good one', () => {
    marbles(
      { pipeline: silenceDelimited({ silenceMs: 3, isValid, onInvalid: 'skip' }), values, input: 'ha-----gb' },
      (session) => {
        session.expectEvents('----e------m');
        session.expectMessages('-----------x', { x: unhex('02aabb') });
      },
    );
  });

  it('can also be had from any decoder, with frameTimeoutMs', () => {
    marbles(
      { pipeline: lengthPrefixed({ size: 1, frameTimeoutMs: 3, onInvalid: 'skip' }), values, input: 'ha-----gb' },
      (session) => session.expectEvents('---e----m'),
    );
  });

  it('stay apart during a read hold', () => {
    marbles({ pipeline: silenceDelimited({ silenceMs: 2 }), values, input: '-g---b' }, (session) => {
      session.act('h---------r', holding());
      session.expectMessages('----------(gb)', values);
    });
  });

  it('are limited in size', () => {
    marbles(
      { pipeline: silenceDelimited({ silenceMs: 2, maxLength: 2, onInvalid: 'skip' }), values, input: 'ag---b|' },
      (session) => session.expectEvents('e-----(mfx)'),
    );
  });

  it('are written with pauses, also when closing', () => {
    marbles({ pipeline: silenceDelimited({ silenceMs: 2 }) }, (session) => {
      session.act('(abc)', { a: write(values.a), b: write(values.b), c: (channel) => channel.close() });
      session.expectWritten('a---b', values);
      session.expectClosed('----|');
    });
  });
});

describe('a decoder alone', () => {
  const oneByte = () => ({ decode: (input) => input.getUint8() });
  const peeking = () =>
    generatorCodec({
      *decode(read) {
        return yield* read.uint((yield* read.peek(1))[0] < 0x80 ? 1 : 2);
      },
    });

  it('needs no encoder, and passes bytes and text down', () => {
    const session = scripted([codec(oneByte)]);
    session.link.receive([7]);
    session.channel.write('ok');
    expect([session.messages, `${session.link.bytes}`]).toEqual([[7], 'ok']);
    expect(() => session.channel.write(7)).toThrow(coded('UNENCODABLE', /no encode/));
  });

  it('can peek, and be one of several', () => {
    verifyCodec(codec(peeking), [{ wire: unhex('01 8002 03'), messages: [1, 0x8002, 3] }]);
    const either = codec(() =>
      demuxCodec({ codecs: [oneByte(), peeking()], typeOfFrame: (input) => input.getUint8(0) >> 7 }),
    );
    verifyCodec(either, [{ wire: unhex('01 8002'), messages: [1, 0x8002] }]);
    expect(() => encode(either, [1])).toThrow(coded('UNENCODABLE', /typeOfMessage/));
  });
});

it.each([
  ['bytes', (body) => Uint8Array.of(body.length, ...body), '\x02é'],
  ['text, by a template', (body) => `<${body}>`, '<é>'],
  ['text, by JSON', (body) => JSON.stringify({ body }), '{"body":"é"}'],
  ['either, and tell them apart', (body) => (typeof body === 'string' ? `T${body}` : 'B'), 'Té'],
  ['text, by Buffer.from', (body) => Buffer.from(body, 'latin1').toString('hex'), 'e9'],
  ['text, and search it', (body) => `${body.includes('é')}`, 'true'],
  ["text, by a string's methods", (body) => body.toUpperCase(), 'É'],
])('an encoder beneath text() may take %s', (_, encodeBody, wire) => {
  const framer = codec(() => ({ decode: () => undefined, encode: encodeBody }));
  expect(`${encode(pipe(framer, logEvents({ logger: { debug() {}, info() {}, warn() {} } }), text()), ['é'])}`).toBe(
    wire,
  );
});
