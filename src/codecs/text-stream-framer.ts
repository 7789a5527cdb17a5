import { mayBecomeMark, readMark, type StrictCharset } from '../bytes/charsets';
import type { CompositeBuffer } from '../bytes/composite-buffer';
import type { Data } from '../bytes/data';
import type { FilterContext } from '../contracts/filter';
import type { Framer } from './decode-loop';

/** No charset in use has a longer character. */
const MAX_CHARACTER = 4;

/** Decodes as much of a byte stream as is whole characters. */
export class TextStreamFramer implements Framer<string, string> {
  readonly recoverable = false;
  readonly #charset: StrictCharset;
  #detected: StrictCharset | undefined;

  constructor(charset: StrictCharset) {
    this.#charset = charset;
  }

  decode(input: CompositeBuffer): string | undefined {
    if (input.length === 0) return undefined;
    if (!this.#detected && mayBecomeMark(input.toBytes(0, Math.min(input.length, 4)))) return undefined;
    return this.end(input);
  }

  end(input: CompositeBuffer): string | undefined {
    if (input.length === 0) return undefined;
    if (!this.#detected) {
      const { size, charset } = readMark(input.toBytes(), this.#charset);
      this.#detected = charset;
      input.skip(size);
    }
    const bytes = input.toBytes();
    // Charsets differ in how a character's end is found, but all of them refuse an unfinished one.
    for (let limit = bytes.length; limit > 0; limit >>= 1) {
      for (let size = limit; size > Math.max(limit - MAX_CHARACTER, 0); size--) {
        const decoded = this.#attempt(bytes.subarray(0, size));
        if (decoded === undefined) continue;
        input.skip(size);
        return decoded;
      }
    }
    return this.#detected.isPartial(bytes) ? undefined : this.#detected.decode(bytes);
  }

  encode(message: string, context: FilterContext<Data, never>): void {
    context.write(this.#charset.toData(message));
  }

  #attempt(bytes: Uint8Array): string | undefined {
    try {
      return this.#detected?.decode(bytes);
    } catch {
      return undefined;
    }
  }
}
