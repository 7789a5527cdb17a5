import type { CompositeBuffer } from '../bytes/composite-buffer';
import { NO_BYTES, concat, toBytes, type Data } from '../bytes/data';
import type { FilterContext } from '../contracts/filter';
import { RxwireError, show } from '../errors';
import { frameTooLong, type Framer } from './decode-loop';
import { hasAt } from './delimiters';

export const DEFAULT_COUNTED_LENGTH = 16 * 1024 * 1024;

export interface Header {
  readonly size: number;
  /** That of the body. */
  readonly length: number;
}

export interface CountedFormat {
  /** Looks at the header, without taking it. The first `seen` bytes have been there before. Throws on bad input. */
  readHeader(input: CompositeBuffer, seen: number): Header | undefined;
  headerFor(length: number): string;
  /** What follows the body. */
  readonly terminator?: string;
  readonly maxLength: number;
}

export const isBlank = (byte: number): boolean => byte === 0x20 || byte === 9 || byte === 10 || byte === 13;

/** Frames behind a header in text that gives their length. Blanks and line breaks between frames are skipped. */
export class CountedFramer implements Framer<Uint8Array, Data> {
  recoverable = false;
  readonly #format: CountedFormat;
  readonly #terminator: Uint8Array;
  #header: Header | undefined;
  #seen = 0;
  /** What is still to come of a frame that is being skipped. */
  #unwanted = 0;

  constructor(format: CountedFormat) {
    this.#format = format;
    this.#terminator = format.terminator ? toBytes(format.terminator) : NO_BYTES;
  }

  decode(input: CompositeBuffer): Uint8Array | undefined {
    // After a header that makes no sense, there is no telling where the next frame starts.
    this.recoverable = false;
    const header = (this.#header ??= this.#readHeader(input));
    if (!header) return undefined;
    const { maxLength, terminator } = this.#format;
    const end = header.size + header.length;
    const total = end + this.#terminator.length;
    if (header.length > maxLength) {
      this.reset();
      this.recoverable = true;
      this.#unwanted = total;
      throw frameTooLong(`A frame of ${header.length} bytes`, maxLength);
    }
    if (input.length < total) return undefined;
    this.reset();
    if (!hasAt(input, end, this.#terminator))
      throw new RxwireError('MALFORMED', `A frame of ${header.length} bytes is not followed by ${show(terminator)}`);
    const frame = input.takeFrame(header.size, end);
    input.skip(total - end);
    return frame;
  }

  reset(): void {
    this.#header = undefined;
    this.#seen = this.#unwanted = 0;
  }

  encode(message: Data, context: FilterContext<Data, never>): void {
    const body = toBytes(message);
    const header = toBytes(this.#format.headerFor(body.length));
    if (this.#terminator.length === 0) context.writeJoined(header, body);
    else context.write(concat([header, body, this.#terminator]));
  }

  #readHeader(input: CompositeBuffer): Header | undefined {
    const count = Math.min(this.#unwanted, input.length);
    input.skip(count);
    this.#unwanted -= count;
    while (input.length > 0 && isBlank(input.uintAt(0, 1, false))) input.skip(1);
    const seen = this.#seen;
    this.#seen = input.length;
    return input.length > 0 ? this.#format.readHeader(input, seen) : undefined;
  }
}
