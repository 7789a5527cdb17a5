import { isUtf8 } from 'node:buffer';
import fc from 'fast-check';
import { pipe } from 'rxjs';
import { delimited, json, lengthPrefixed, lines, ndjson, prefixedStrings, text } from 'rxwire';
import { z } from 'zod';
import { coded, hex, unhex, until } from '../support/harness';
import { check, cuts } from '../support/properties';
import { chunkings, cutAt, decode, decodeEveryWay, encode, scripted } from '../support/scripted';

const latin1 = (source) => Buffer.from(source, 'latin1');

it.each([
  ['lines', lines()],
  ['lines with CRLF', lines({ delimiter: '\r\n' })],
  ['lines in UTF-16', lines({ encoding: 'utf-16be' })],
  ['delimited', pipe(delimited({ delimiter: '\0' }), text())],
  ['lengthPrefixed', pipe(lengthPrefixed(), text())],
  ['json', pipe(lengthPrefixed({ size: 'varint' }), json())],
  ['ndjson', ndjson()],
])('%s carries text that is cut at any byte', (_, filter) => {
  expect(decodeEveryWay(filter, encode(filter, ['é€😀', 'ok']))).toEqual({ messages: ['é€😀', 'ok'], codes: [] });
});

describe('lines', () => {
  it.each([
    [{}, '\xef\xbb\xbfa\r\n\nb\rc\n\xef\xbb\xbfd', ['a', '', 'b\rc', '\ufeffd'], []],
    [{}, 'a\n\xff\nb\n', ['a'], ['MALFORMED']],
    [{ onInvalid: 'skip' }, 'a\n\xff\nb\n', ['a', 'b'], ['MALFORMED']],
    [{}, 'a\n\xe2\x82', ['a'], ['MALFORMED']],
    [{}, 'a\rb\r', [], ['MALFORMED']],
    [{ delimiter: '\r' }, 'a\rb\r', ['a', 'b'], []],
    [{ unterminated: 'fail' }, 'a\nb', ['a'], ['TRUNCATED']],
    [{ maxLength: 3 }, 'abc\r\nabc\nabcd\nb\n', ['abc', 'abc'], ['FRAME_TOO_LONG']],
    [{ maxLength: 3 }, '\xc3\xa9\xc3\xa9\n', [], ['FRAME_TOO_LONG']],
    [{ maxLength: 3, onInvalid: 'skip' }, 'abcdefgh\nb\nabcdefgh', ['b'], ['FRAME_TOO_LONG', 'FRAME_TOO_LONG']],
    [{ delimiter: '\r\n' }, 'a\nb\r\n\r\n', ['a\nb', ''], []],
    [{ onInvalid: 'skip' }, '\xff\xfea\0\n\0b\0\n\0', [], ['MALFORMED']],
    [{ encoding: 'UTF-16' }, '\xfe\xff\0a\0\r\0\n\x0a\x00\0\n', ['a', '\u0a00'], []],
    [{ encoding: 'utf16le' }, '\xff\xfe\x01\x0a\x00\x01\n\0', ['\u0a01\u0100'], []],
    [{ encoding: 'ISO-8859-1' }, '\xff\n\x80\xe9\n', ['ÿ', '\x80é'], []],
    [{ encoding: 'US-ASCII' }, '\xe9\n', [], ['MALFORMED']],
    [{ onInvalid: 'skip' }, '\xff\xfe\x06\xe6\r\nok\r\n', ['ok'], ['MALFORMED']],
    [{ onInvalid: 'skip' }, '\xfe\xff\0\0\nok\n', ['ok'], ['MALFORMED']],
    [{ onInvalid: 'skip' }, '\xff\xfe\0\0\nok\n', ['ok'], ['MALFORMED']],
    [{ onInvalid: 'skip', encoding: 'ascii' }, '\xff\xfe"\nok\n', ['ok'], ['MALFORMED']],
    [{ encoding: 'latin1' }, '\xff\xfe\x01login\n', ['ÿþ\x01login'], []],
    [{ encoding: 'latin1' }, '\xfe\xff\0a\0\n', ['þÿ\0a\0'], []],
    [{ encoding: 'latin1' }, '\xef\xbb\xbfa\n', [], ['MALFORMED']],
    [
      { invalidText: 'replace' },
      '\xff\xfe\x01\nHM\xe0\xf0\x91\n\xc3\xa9\xc3',
      ['\ufffd\ufffd\x01', 'HM\ufffd\ufffd', 'é\ufffd'],
      [],
    ],
    [{ invalidText: 'replace', encoding: 'ascii' }, 'a\xe9\n', ['a\ufffd'], []],
    [{ invalidText: 'replace', encoding: 'utf-16le' }, '\x00\xd8a\0\n\0', ['\ufffda'], []],
    [{ encoding: 'auto' }, '\xff\xfe\x2d\x4e\r\0\n\0b\0', ['中', 'b'], []],
    [{ encoding: 'auto' }, '\xfe\xff\0a\0\n', ['a'], []],
    [{ encoding: 'auto' }, '\xef\xbb\xbf\xc3\xa9\n', ['é'], []],
    [{ encoding: 'auto' }, '\xc3\xa9\n', ['é'], []],
    [{ encoding: 'auto' }, '\xff\xfe\0\0a\0\0\0\n\0\0\0', [], ['MALFORMED']],
    [{ encoding: 'auto', delimiter: ['\r', '\r\n'] }, '\xff\xfea\0\r\0\n\0b\0\r\0', ['a', 'b'], []],
    [{ delimiter: ['\r\n', '\r\0', '\n'] }, 'a\r\0b\r\nc\nd\re\n', ['a', 'b', 'c', 'd\re'], []],
    [{ delimiter: ['\r\n', '\n'] }, 'a\r\nb\n\r\n\r\r\n', ['a', 'b', '', '\r'], []],
    [{ delimiter: ['\r\n', '\n', '\r'] }, 'a\rb\r\n\nc\r\r\n', ['a', 'b', '', 'c', ''], []],
    [{ delimiter: ['\r', '\r\n'], maxLength: 2, onInvalid: 'skip' }, 'abcde\r\nab\r\n', ['ab'], ['FRAME_TOO_LONG']],
  ])('%j reads %j', (options, wire, messages, codes) => {
    expect(decodeEveryWay(lines(options), latin1(wire))).toEqual({ messages, codes });
  });

  it('names a byte-order mark that contradicts the encoding', () => {
    expect(decode(lines(), [unhex('fffe 6100')]).closed.error).toEqual(
      coded('MALFORMED', /UTF-16LE byte-order mark.*encoding/),
    );
  });

  it('refuses an endless line at once', () => {
    const session = scripted([lines({ maxLength: 1024 })]);
    session.link.receive('a'.repeat(65_536));
    expect(session.error).toEqual(coded('FRAME_TOO_LONG', /1024 bytes; maxLength/));
  });

  it.each([
    [{}, 'a\nb'],
    [{}, 'a\r'],
    [{}, '\ud83d'],
    [{}, 42],
    [{ delimiter: '||' }, 'a|'],
    [{ delimiter: '\r\n' }, 'a\nb'],
    [{ encoding: 'latin1' }, '€'],
    [{ delimiter: ['\r\n', '\r'] }, 'a\rb'],
    [{ delimiter: ['\n', '\r\n'] }, 'a\r'],
    [{ delimiter: ['\r', '\r\n'] }, '\na'],
  ])('%j refuses to write %j, and writes no part of it', (options, line) => {
    const session = scripted([lines(options)]);
    expect(() => session.channel.write(line)).toThrow(coded('UNENCODABLE'));
    expect([session.link.written, session.channel.state]).toEqual([[], 'open']);
  });

  it('agrees with a plain split on any bytes, however they are cut', () => {
    const piece = fc.constantFrom('a', 'bcd', '\n', '\r\n', '\r', '\xc3\xa9', '\xc3', '\x80');
    check(500, fc.array(piece, { maxLength: 30 }), cuts, (pieces, points) => {
      const wire = `${pieces.join('')}\n`;
      const expected = wire
        .split(/\r?\n/)
        .slice(0, -1)
        .map(latin1)
        .filter((line) => line.length <= 6 && isUtf8(line));
      const { messages } = decode(lines({ maxLength: 6, onInvalid: 'skip' }), cutAt(latin1(wire), points));
      expect(messages).toEqual(expected.map(String));
    });
  });

  it('delivers a line at a bare CR at once, and writes the first delimiter', () => {
    const session = scripted([lines({ delimiter: ['\r\n', '\n', '\r'] })]);
    session.link.receive('AT\r');
    session.channel.write('OK');
    expect([session.messages, `${session.link.bytes}`]).toEqual([['AT'], 'OK\r\n']);
  });

  it('agrees with a plain split on several delimiters', () => {
    const delimiters = fc.shuffledSubarray(['\r\n', '\r\0', '\n', '\r', '\0'], { minLength: 1 });
    const wires = fc.string({ unit: fc.constantFrom('a', 'é', '\r', '\n', '\0'), maxLength: 20 });
    check(500, delimiters, wires, cuts, (delimiter, wire, points) => {
      const expected = wire.split(new RegExp(delimiter.toSorted((a, b) => b.length - a.length).join('|')));
      if (expected.at(-1) === '') expected.pop();
      expect(decode(lines({ delimiter }), cutAt(Buffer.from(wire), points)).messages).toEqual(expected);
    });
  });

  it.each([[[]], [['\n', '']], [['\n', '\r\n\0']]])('rejects the delimiters %j at the call', (delimiter) => {
    expect(() => lines({ delimiter })).toThrow(coded('INVALID_OPTION', /delimiter/));
  });

  it('rejects an unknown encoding at the call', () => {
    expect(() => lines({ encoding: 'klingon' })).toThrow(coded('INVALID_OPTION', /encoding/));
  });
});

describe('text', () => {
  it.each(['utf8', 'utf16le'])('joins %s characters that a stream has cut', (encoding) => {
    for (const chunks of chunkings(Buffer.from('\ufeffé€😀\ufeffok', encoding))) {
      const { messages, codes } = decode(text({ encoding }), chunks);
      expect([messages.join(''), codes]).toEqual(['é€😀\ufeffok', []]);
    }
  });

  it('gives the text of a stream up to where it goes wrong', () => {
    expect(decode(text(), [latin1('abcdefghijk\xfflmnopqrstuvwxyz')])).toMatchObject({ codes: ['MALFORMED'] });
    expect(decode(text(), [latin1('abcdefghijk\xfflmnopqrstuvwxyz')]).messages.join('')).toBe('abcdefghijk');
    expect(decode(text(), [latin1('a\xe2\x82')])).toMatchObject({ messages: ['a'], codes: ['TRUNCATED'] });
  });

  it.each([
    [{ invalidText: 'replace' }, '\xff\xfe\x01\xc3\xa9\xff\xf0\x9f\x98\x80\xe2\x82', '\ufffd\ufffd\x01é\ufffd😀\ufffd'],
    [{ invalidText: 'replace', encoding: 'utf-16le' }, '\x00\xdc=\xd8\x00\xdea\0', '\ufffd😀a'],
    [{ onInvalid: 'skip' }, '\xff\xfe\x01\xc3\xa9\xff\xf0\x9f\x98\x80', '\x01é😀'],
    [{ encoding: 'latin1' }, '\xff\xfe\x01', 'ÿþ\x01'],
  ])('%j reads a stream with noise', (options, wire, expected) => {
    for (const chunks of chunkings(latin1(wire)))
      expect(decode(text(options), chunks).messages.join('')).toBe(expected);
  });

  it("does not keep telnet's IAC DONT waiting in Latin-1", () => {
    const session = scripted([text({ encoding: 'latin1' })]);
    session.link.receive(latin1('\xff\xfe"'));
    expect(session.messages).toEqual(['ÿþ"']);
  });

  it.each([
    [{ encoding: 'latin1' }, 'ÿþ\x01'],
    [{ invalidText: 'replace' }, '\ufffd\ufffd\x01'],
  ])('%j keeps a frame that starts with FF FE', (options, expected) => {
    expect(decode(prefixedStrings(options), [unhex('0003 fffe01')]).messages).toEqual([expected]);
  });

  it('keeps frames apart: an empty one is a message, and an unfinished character is malformed', () => {
    const filter = pipe(lengthPrefixed({ size: 1 }), text({ onInvalid: 'skip' }));
    expect(decodeEveryWay(filter, unhex('00 01c3 01a9 0161'))).toEqual({
      messages: ['', 'a'],
      codes: ['MALFORMED', 'MALFORMED'],
    });
    expect(hex(encode(filter, ['é']))).toBe('02c3a9');
  });
});

describe('json', () => {
  it('closes on a malformed value, or skips it', () => {
    expect(decodeEveryWay(ndjson(), '1\n{\n2\n')).toEqual({ messages: [1], codes: ['MALFORMED'] });
    expect(decodeEveryWay(ndjson({ onInvalid: 'skip' }), '1\n{\nnull\n')).toEqual({
      messages: [1, null],
      codes: ['MALFORMED'],
    });
  });

  it('reads NDJSON as people save it', () => {
    const saved = Buffer.from('\ufeff1\r"é"\r', 'utf16le');
    expect(decodeEveryWay(ndjson({ encoding: 'auto', delimiter: ['\n', '\r'] }), saved).messages).toEqual([1, 'é']);
    expect(decodeEveryWay(ndjson(), '\ufeff{"a":1}\r\n\r\n \t\r\n[2]')).toEqual({
      messages: [{ a: 1 }, [2]],
      codes: [],
    });
  });

  it('validates and transforms with a Standard Schema', () => {
    const schema = z.object({ watts: z.coerce.number() });
    const { messages, errors } = decode(ndjson({ schema }), ['{"watts":"5"}\n{"watts":"x"}\n']);
    expect([messages, errors]).toEqual([[{ watts: 5 }], [coded('MALFORMED', /watts: /)]]);
  });

  it('keeps the order with an asynchronous schema', async () => {
    const session = scripted([ndjson({ schema: z.number().refine(async (n) => n !== 2), onInvalid: 'skip' })]);
    session.link.receive('1\n2\n3');
    session.link.finish();
    await until(() => session.completed);
    expect(session.events.slice(2).map(({ type, message }) => message ?? type)).toEqual([
      1,
      'exceptionCaught',
      3,
      'inputClosed',
      'closed',
    ]);
  });

  it('limits size and depth, without taking brackets in strings for depth', () => {
    expect(decode(pipe(lines(), json({ maxLength: 3 })), ['"é"\n']).codes).toEqual(['FRAME_TOO_LONG']);
    expect(decode(ndjson(), ['['.repeat(513) + ']'.repeat(513)]).errors).toEqual([coded('MALFORMED', /maxDepth/)]);
    expect(decode(ndjson(), [JSON.stringify(`"${'['.repeat(2000)}`)]).codes).toEqual([]);
  });

  it("escapes a peer's text in its errors", () => {
    expect(decode(ndjson(), ['\x1b[2J\n']).errors[0].message).not.toContain('\x1b');
  });

  it.each([[undefined], [1n], [() => 1]])('refuses to write %p', (value) => {
    expect(() => encode(ndjson(), [value])).toThrow(coded('UNENCODABLE'));
  });
});
