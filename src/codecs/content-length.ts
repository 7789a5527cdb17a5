import { byteForByte } from '../bytes/charsets';
import type { CompositeBuffer } from '../bytes/composite-buffer';
import type { Data } from '../bytes/data';
import type { Filter } from '../contracts/events';
import { RxwireError, show } from '../errors';
import { checkOptions } from '../support/options';
import { CountedFramer, DEFAULT_COUNTED_LENGTH, type Header } from './counted-framer';
import { FRAME_RULES, byteFraming, type FrameOptions } from './lending-loop';

const MAX_HEADER_SIZE = 16 * 1024;
const LF = 10;
const CR = 13;

/**
 * Frames behind a block of headers with a `Content-Length`, as in the Language Server and Debug Adapter protocols.
 * Other headers are ignored. `maxLength` is 16 MiB by default.
 *
 * @example
 * ```ts
 * session.pipe(contentLength(), json());
 * ```
 */
export function contentLength(options: FrameOptions = {}): Filter<Data, Data, Uint8Array, Data> {
  checkOptions('contentLength', options, FRAME_RULES);
  const format = {
    readHeader,
    headerFor: (length: number) => `Content-Length: ${length}\r\n\r\n`,
    maxLength: options.maxLength ?? DEFAULT_COUNTED_LENGTH,
  };
  return byteFraming('contentLength', () => new CountedFramer(format), options);
}

function readHeader(input: CompositeBuffer, seen: number): Header | undefined {
  const before = (index: number, count: number) => (index >= count ? input.uintAt(index - count, 1, false) : 0);
  let end = input.indexOf(LF, seen);
  while (end >= 0 && end < MAX_HEADER_SIZE && before(end, before(end, 1) === CR ? 2 : 1) !== LF)
    end = input.indexOf(LF, end + 1);
  if ((end < 0 ? input.length : end) >= MAX_HEADER_SIZE)
    throw new RxwireError('FRAME_TOO_LONG', `A frame's headers are over the limit of ${MAX_HEADER_SIZE} bytes`);
  if (end < 0) return undefined;
  const text = byteForByte(input.toBytes(0, end));
  const values = Array.from(text.matchAll(/(?:^|\n)content-length[ \t]*:([^\n]*)/gi), (match) => match[1].trim());
  if (!/^\d{1,15}$/.test(values.at(0) ?? '') || values.some((value) => value !== values[0]))
    throw new RxwireError('MALFORMED', `A frame's headers must give one Content-Length, in digits: ${show(text)}`);
  return { size: end + 1, length: Number(values[0]) };
}
