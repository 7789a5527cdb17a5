import { RxwireError, codeOf, show, toError } from '../errors';
import { rule } from '../support/options';
import { startsWith, toBytes, type Data } from './data';

/** A character set that is not built in. Each function should throw on what it cannot convert. */
export interface Charset {
  encode(text: string): Uint8Array;
  decode(bytes: Uint8Array): string;
}

/** UTF-8, Latin-1, ASCII or UTF-16 (LE or BE) by name, in any usual spelling, or a {@link Charset}. */
export type Encoding = string | Charset;

/** A strict charset: `encode` throws UNENCODABLE and `decode` throws MALFORMED. */
export interface StrictCharset extends Charset {
  readonly name: string;
  /** The size of a code unit, to which delimiters and terminators are aligned. */
  readonly unit: 1 | 2;
  /** Like `encode`, but leaves as a string what a transport would encode the same way. */
  toData(text: string): Data;
  /** Whether bytes that do not decode may be the start of one character. */
  isPartial(bytes: Uint8Array): boolean;
}

function strict(name: string, unit: 1 | 2, charset: Charset, longest = 4): StrictCharset {
  const convert = <T, R>(code: string, problem: string, work: (input: T) => R, input: T): R => {
    try {
      return work(input);
    } catch (cause) {
      if (codeOf(cause) === code) throw cause;
      throw new RxwireError(code, `${problem} (${toError(cause).message}); check the encoding option`, { cause });
    }
  };
  const encode = charset.encode.bind(charset);
  const decode = charset.decode.bind(charset);
  const unencodable = `The text cannot be written as ${name}`;
  const malformed = `The bytes are not valid ${name}`;
  const toData = (text: string) => convert('UNENCODABLE', unencodable, encode, checkText(text));
  const isPartial = (bytes: Uint8Array) => bytes.length < longest;
  return {
    name,
    unit,
    isPartial,
    toData,
    encode: toData,
    decode: (bytes) => convert('MALFORMED', malformed, decode, bytes),
  };
}

// Older browsers lack isWellFormed.
const isWellFormed: (text: string) => boolean =
  'isWellFormed' in String.prototype ? (text) => text.isWellFormed() : (text) => !/\p{Cs}/u.test(text);

export function checkText(text: string): string {
  if (typeof text !== 'string')
    throw new RxwireError('UNENCODABLE', `Only a string can be written here, not ${show(text)}`);
  if (!isWellFormed(text)) throw new RxwireError('UNENCODABLE', `The text has half a surrogate pair: ${show(text)}`);
  return text;
}

function singleByte(name: string, max: number): StrictCharset {
  const check = (code: number): number => {
    if (code > max) throw new Error(`it has no character 0x${code.toString(16)}`);
    return code;
  };
  return strict(
    name,
    1,
    {
      encode: (text) => new Uint8Array(text.length).map((_, i) => check(text.charCodeAt(i))),
      // TextDecoder's "latin1" is Windows-1252, which differs from 0x80 to 0x9F.
      decode(bytes) {
        bytes.forEach(check);
        let text = '';
        for (let i = 0; i < bytes.length; i += 8192) text += String.fromCharCode(...bytes.subarray(i, i + 8192));
        return text;
      },
    },
    1,
  );
}

function decoding(label: string): Charset['decode'] {
  let decoder: InstanceType<typeof TextDecoder> | undefined;
  return (bytes) => (decoder ??= new TextDecoder(label, { fatal: true, ignoreBOM: true })).decode(bytes);
}

function utf16(name: string, littleEndian: boolean): StrictCharset {
  return strict(name, 2, {
    encode(text) {
      const units = new DataView(new ArrayBuffer(text.length * 2));
      for (let i = 0; i < text.length; i++) units.setUint16(i * 2, text.charCodeAt(i), littleEndian);
      return new Uint8Array(units.buffer);
    },
    decode: decoding(littleEndian ? 'utf-16le' : 'utf-16be'),
  });
}

export const UTF8: StrictCharset = {
  ...strict('UTF-8', 1, { encode: toBytes, decode: decoding('utf-8') }),
  toData: checkText,
  isPartial: (bytes) =>
    bytes[0] >= 0xc2 &&
    bytes[0] <= 0xf4 &&
    bytes.length < Math.clz32(~(bytes[0] << 24)) &&
    bytes.every((byte, i) => i === 0 || byte >> 6 === 2),
};
const UTF16LE = utf16('UTF-16LE', true);
const UTF16BE = utf16('UTF-16BE', false);
/** Little-endian, unless a byte-order mark says otherwise. */
const UTF16 = utf16('UTF-16', true);
const LATIN1 = singleByte('Latin-1', 0xff);
const ASCII = singleByte('ASCII', 0x7f);

const BY_NAME = new Map(
  Object.entries({
    utf8: UTF8,
    utf16: UTF16,
    utf16le: UTF16LE,
    ucs2: UTF16LE,
    utf16be: UTF16BE,
    latin1: LATIN1,
    iso88591: LATIN1,
    binary: LATIN1,
    ascii: ASCII,
    usascii: ASCII,
  }),
);

const byName = (name: string) => BY_NAME.get(name.toLowerCase().replace(/[\s_-]/g, ''));

export const ENCODING = rule(
  'UTF-8, Latin-1, ASCII, UTF-16, UTF-16LE, UTF-16BE or an { encode, decode } pair',
  (value) => {
    if (typeof value === 'string') return byName(value) !== undefined;
    const pair = value as Partial<Charset> | null;
    return typeof pair?.encode === 'function' && typeof pair.decode === 'function';
  },
);

export function charsetOf(encoding: Encoding | undefined): StrictCharset {
  if (encoding === undefined) return UTF8;
  if (!ENCODING.accepts(encoding)) {
    throw new RxwireError('INVALID_OPTION', `encoding must be ${ENCODING.expected}, but is ${show(encoding)}`);
  }
  return typeof encoding === 'string' ? (byName(encoding) ?? UTF8) : fromPair(encoding);
}

/** Libraries substitute "?" or U+FFFD where we must refuse, so what they return is checked. */
function fromPair(pair: Charset): StrictCharset {
  return strict('text in the given charset', 1, {
    encode(text) {
      const bytes = pair.encode(text);
      if (pair.decode(bytes) !== text) throw new Error('it lacks one of the characters');
      return bytes;
    },
    decode(bytes) {
      const text = pair.decode(bytes);
      if (text.includes('\ufffd') && !startsWith(bytes, pair.encode(text))) throw new Error('some have no character');
      return text;
    },
  });
}

// UTF-32LE's mark begins with UTF-16LE's, so it comes first.
const MARKS: readonly { bytes: number[]; name: string; charset?: StrictCharset }[] = [
  { bytes: [0xef, 0xbb, 0xbf], name: 'UTF-8', charset: UTF8 },
  { bytes: [0xff, 0xfe, 0, 0], name: 'UTF-32LE' },
  { bytes: [0, 0, 0xfe, 0xff], name: 'UTF-32BE' },
  { bytes: [0xff, 0xfe], name: 'UTF-16LE', charset: UTF16LE },
  { bytes: [0xfe, 0xff], name: 'UTF-16BE', charset: UTF16BE },
];

/** True if more bytes could turn `start` into a UTF-8 or UTF-16 byte-order mark. */
export function mayBecomeMark(start: Uint8Array): boolean {
  return MARKS.some(
    ({ bytes, charset }) => charset && start.length < bytes.length && start.every((byte, i) => byte === bytes[i]),
  );
}

/** The size of a leading byte-order mark, and the charset of what follows. Throws if the mark contradicts `charset`. */
export function readMark(start: Uint8Array, charset: StrictCharset): { size: number; charset: StrictCharset } {
  const mark = MARKS.find(({ bytes }) => startsWith(start, bytes));
  if (!mark) return { size: 0, charset };
  if (mark.charset === charset || (charset === UTF16 && mark.charset?.unit === 2)) {
    return { size: mark.bytes.length, charset: mark.charset };
  }
  const cure = mark.charset ? `set encoding: '${mark.name.toLowerCase()}'` : 'send UTF-8';
  throw new RxwireError(
    'MALFORMED',
    `The text starts with a ${mark.name} byte-order mark, but is read as ${charset.name}; ${cure}`,
  );
}

/** Decodes a whole message, without its byte-order mark. */
export function decodeText(data: Data, charset: StrictCharset): string {
  if (typeof data === 'string') return data.charCodeAt(0) === 0xfeff ? data.slice(1) : data;
  const mark = readMark(data, charset);
  return mark.charset.decode(mark.size > 0 ? data.subarray(mark.size) : data);
}
