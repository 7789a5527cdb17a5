import { RxwireError } from '../errors';
import { AUTO, UTF16, UTF16BE, UTF16LE, UTF8, type StrictCharset } from './charsets';
import type { Data } from './data';

/** How many bytes it takes to be sure of any mark. */
export const MARK_WINDOW = 8;

/** Stands for a printable ASCII character, a tab or a line break. */
const CHARACTER = -1;

interface Mark {
  readonly name: string;
  readonly charset?: StrictCharset;
  readonly size: number;
  /** The mark, and how text behind it would start. */
  readonly bytes: readonly number[];
}

// UTF-32LE's mark begins with UTF-16LE's, so it comes first.
const MARKS: readonly Mark[] = [
  { name: 'UTF-8', charset: UTF8, size: 3, bytes: [0xef, 0xbb, 0xbf] },
  { name: 'UTF-32LE', size: 4, bytes: [0xff, 0xfe, 0, 0, CHARACTER, 0, 0, 0] },
  { name: 'UTF-32BE', size: 4, bytes: [0, 0, 0xfe, 0xff, 0, 0, 0, CHARACTER] },
  { name: 'UTF-16LE', charset: UTF16LE, size: 2, bytes: [0xff, 0xfe, CHARACTER, 0, CHARACTER, 0] },
  { name: 'UTF-16BE', charset: UTF16BE, size: 2, bytes: [0xfe, 0xff, 0, CHARACTER, 0, CHARACTER] },
];

/**
 * How many of the mark's `bytes` a reader of `charset` must see. FF FE is also line noise, telnet's IAC DONT and two
 * Latin-1 letters, so where UTF-16 is not expected it is a mark only if such text follows.
 */
function proofOf(mark: Mark, charset: StrictCharset): number | undefined {
  if (mark.charset === UTF8 || (mark.charset && (charset === AUTO || charset.unit === 2))) return mark.size;
  return charset.usesEveryByte ? undefined : mark.bytes.length;
}

function agrees(start: Uint8Array, { bytes }: Mark, count: number): boolean {
  for (let i = 0; i < count; i++) {
    const byte = start[i];
    const isCharacter = (byte >= 0x20 && byte < 0x7f) || byte === 9 || byte === 10 || byte === 13;
    if (bytes[i] === CHARACTER ? !isCharacter : byte !== bytes[i]) return false;
  }
  return true;
}

/** True if more bytes could turn `start` into a byte-order mark. Zeros are text, and are not kept waiting. */
export function mayBecomeMark(start: Uint8Array, charset: StrictCharset): boolean {
  return MARKS.some(
    (mark) => mark.bytes[0] !== 0 && start.length < (proofOf(mark, charset) ?? 0) && agrees(start, mark, start.length),
  );
}

/** The size of a leading byte-order mark, and the charset of what follows. Throws if the mark contradicts `charset`. */
export function readMark(start: Uint8Array, charset: StrictCharset): { size: number; charset: StrictCharset } {
  const mark = MARKS.find((each) => {
    const proof = proofOf(each, charset);
    // A text of one character is proof enough.
    return (
      proof !== undefined && agrees(start, each, start.length === each.size * 2 ? Math.min(proof, start.length) : proof)
    );
  });
  if (!mark) return { size: 0, charset: charset === AUTO ? UTF8 : charset };
  if (
    mark.charset &&
    (mark.charset === charset || charset === AUTO || (charset === UTF16 && mark.charset.unit === 2))
  ) {
    return { size: mark.size, charset: mark.charset };
  }
  const cure = mark.charset ? `set encoding: '${mark.name.toLowerCase()}' or 'auto'` : 'send UTF-8';
  throw new RxwireError(
    'MALFORMED',
    `The text starts with a ${mark.name} byte-order mark, but is read as ${charset.name}; ${cure}`,
  );
}

/** Decodes a whole message, without its byte-order mark. */
export function decodeText(data: Data, charset: StrictCharset, how: 'decode' | 'repair' = 'decode'): string {
  if (typeof data === 'string') return data.charCodeAt(0) === 0xfeff ? data.slice(1) : data;
  const mark = readMark(data, charset);
  return mark.charset[how](mark.size > 0 ? data.subarray(mark.size) : data);
}
