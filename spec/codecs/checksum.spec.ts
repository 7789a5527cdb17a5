import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { pipe } from 'rxjs';
import { checksum, enclosed, hdlc, lengthPrefixed, text } from 'rxwire';
import { verifyCodec } from 'rxwire/testing';
import { coded, hex, unhex } from '../support/harness';
import { check, expectQuickly } from '../support/properties';
import { decode, encode, scripted } from '../support/scripted';

const framed = (options) => pipe(lengthPrefixed({ size: 1 }), checksum(options));

describe.each([
  ['crc-16/modbus', 0x4b37, '374b'],
  ['crc-16/ccitt-false', 0x29b1, '29b1'],
  ['crc-16/xmodem', 0x31c3, '31c3'],
  ['crc-16/kermit', 0x2189, '8921'],
  ['crc-16/x-25', 0x906e, '6e90'],
  ['crc-32', 0xcbf43926, '2639f4cb'],
  ['xor', 0x31, '31'],
])('%s', (algorithm, catalogued, sent) => {
  it('has the catalogued value for 123456789, in the order of its protocols', () => {
    expect(hex(encode(checksum({ algorithm, littleEndian: false }), ['123456789']).subarray(9))).toBe(
      catalogued.toString(16),
    );
    const wire = Buffer.concat([Buffer.of(9 + sent.length / 2), Buffer.from('123456789'), unhex(sent)]);
    verifyCodec(pipe(framed({ algorithm }), text()), [{ wire, messages: ['123456789'], writes: ['123456789'] }]);
  });

  it('finds any one wrong bit, and goes on with the next frame', () => {
    const filter = framed({ algorithm, onInvalid: 'skip' });
    check(50, fc.uint8Array({ maxLength: 20 }), fc.nat(), (body, bit) => {
      const [good, bad] = [encode(filter, [body]), encode(filter, [body])];
      bad[1 + ((bit >> 3) % (bad.length - 1))] ^= 1 << (bit & 7);
      const { messages, codes } = decode(filter, [bad, good]);
      expectQuickly([messages.map(hex), codes]).toEqual([[hex(body)], ['MALFORMED']]);
    });
  });
});

it("agrees with zlib's CRC-32", () => {
  check(100, fc.uint8Array({ maxLength: 300 }), (body) => {
    expectQuickly(hex(encode(checksum({ algorithm: 'crc-32' }), [body]).subarray(-4))).toBe(
      hex(gzipSync(body).subarray(-8, -4)),
    );
  });
});

it('takes a function that gives a number or the bytes', () => {
  const lrc = (bytes) => -bytes.reduce((sum, byte) => sum + byte, 0);
  expect(hex(encode(checksum({ algorithm: lrc, size: 1, offset: 1 }), [unhex('ff 0102')]))).toBe('ff0102fd');
  const star = (bytes) => `*${hex([bytes.reduce((a, b) => a ^ b, 0)]).toUpperCase()}`;
  const nmea = pipe(enclosed({ start: '$', end: '\r\n' }), checksum({ algorithm: star, size: 3 }), text());
  verifyCodec(nmea, [{ wire: '$PMTK220,1000*1F\r\n', messages: ['PMTK220,1000'], writes: ['PMTK220,1000'] }]);
});

it('is stuffed with its frame', () => {
  const ppp = pipe(hdlc(), checksum({ algorithm: 'crc-16/x-25' }));
  const bodies = Array.from({ length: 256 }, (_, byte) => Uint8Array.of(byte));
  expect(decode(ppp, [encode(ppp, bodies)]).messages.map(hex)).toEqual(bodies.map(hex));
});

it('names what is wrong', () => {
  const failure = (filter, wire) => decode(filter, [unhex(wire)]).closed.error;
  expect(failure(framed({ algorithm: 'xor' }), '03 0102 04')).toEqual(coded('MALFORMED', /is 04, but should be 03$/));
  expect(failure(framed({ algorithm: 'crc-32' }), '01 00')).toEqual(coded('MALFORMED', /too short/));
  expect(failure(checksum({ algorithm: 'xor' }), '0102')).toEqual(coded('MALFORMED', /put a framer before it/));
  expect(() => checksum({ algorithm: 'crc-16/ccitt' })).toThrow(coded('INVALID_OPTION', /ccitt-false.*kermit/));
  expect(() => checksum({ algorithm: () => 0 })).toThrow(coded('INVALID_OPTION', /size/));
  const { channel } = scripted([checksum({ algorithm: () => 'abc', size: 2 })]);
  expect(() => channel.write('a')).toThrow(coded('INVALID_OPTION', /2 bytes/));
});
