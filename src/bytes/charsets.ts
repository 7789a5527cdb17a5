import { RxwireError, codeOf, show, toError } from '../errors';
import { rule } from '../support/options';
import { startsWith, toBytes, type Data } from './data';

/** A character set that is not built in. Each function should throw on what it cannot convert. */
export interface Charset {
  encode(text: string): Uint8Array;
  decode(bytes: Uint8Array): string;
}

/**
 * UTF-8, Latin-1, ASCII or UTF-16 (LE or BE) by name, in any usual spelling, or a {@link Charset}. `'auto'` is UTF-8,
 * but reads UTF-16 behind its byte-order mark.
 */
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
  /** Like `decode`, but gives U+FFFD for what is not valid. */
  repair(bytes: Uint8Array): string;
  /** Whether the bytes FF and FE may be text in it. */
  readonly usesEveryByte?: boolean;
}

function strict(
  name: string,
  unit: 1 | 2,
  charset: Charset & Pick<StrictCharset, 'repair'>,
  longest = 4,
): StrictCharset {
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
    repair: charset.repair,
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

/** TextDecoder's "latin1" is Windows-1252, which differs from 0x80 to 0x9F. */
export function byteForByte(bytes: Uint8Array): string {
  let text = '';
  for (let i = 0; i < bytes.length; i += 8192) text += String.fromCharCode(...bytes.subarray(i, i + 8192));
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
      decode(bytes) {
        bytes.forEach(check);
        return byteForByte(bytes);
      },
      repair: (bytes) => byteForByte(bytes).replace(/[\x80-\xff]/g, (high) => (max < 0x80 ? '\ufffd' : high)),
    },
    1,
  );
}

function decoding(label: string): Pick<StrictCharset, 'decode' | 'repair'> {
  const using = (fatal: boolean) => {
    let decoder: InstanceType<typeof TextDecoder> | undefined;
    return (bytes: Uint8Array) => (decoder ??= new TextDecoder(label, { fatal, ignoreBOM: true })).decode(bytes);
  };
  return { decode: using(true), repair: using(false) };
}

function utf16(name: string, littleEndian: boolean): StrictCharset {
  return strict(name, 2, {
    encode(text) {
      const units = new DataView(new ArrayBuffer(text.length * 2));
      for (let i = 0; i < text.length; i++) units.setUint16(i * 2, text.charCodeAt(i), littleEndian);
      return new Uint8Array(units.buffer);
    },
    ...decoding(littleEndian ? 'utf-16le' : 'utf-16be'),
  });
}

export const UTF8: StrictCharset = {
  ...strict('UTF-8', 1, { encode: toBytes, ...decoding('utf-8') }),
  toData: checkText,
  isPartial: (bytes) =>
    bytes[0] >= 0xc2 &&
    bytes[0] <= 0xf4 &&
    bytes.length < Math.clz32(~(bytes[0] << 24)) &&
    bytes.every((byte, i) => i === 0 || byte >> 6 === 2),
};
export const UTF16LE = utf16('UTF-16LE', true);
export const UTF16BE = utf16('UTF-16BE', false);
/** Little-endian, unless a byte-order mark says otherwise. */
export const UTF16 = utf16('UTF-16', true);
/** UTF-8, unless a byte-order mark says otherwise. */
export const AUTO: StrictCharset = { ...UTF8 };
const LATIN1: StrictCharset = { ...singleByte('Latin-1', 0xff), usesEveryByte: true };
const ASCII = singleByte('ASCII', 0x7f);

const BY_NAME = new Map(
  Object.entries({
    auto: AUTO,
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
  'UTF-8, Latin-1, ASCII, UTF-16, UTF-16LE, UTF-16BE, auto or an { encode, decode } pair',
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
  const charset = strict('text in the given charset', 1, {
    repair: (bytes) => pair.decode(bytes),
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
  return { ...charset, usesEveryByte: true };
}
