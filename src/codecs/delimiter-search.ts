import type { CompositeBuffer } from '../bytes/composite-buffer';
import { frameTooLong } from './decode-loop';

/**
 * Finds where the next frame ends, and enforces its limit. It remembers how far it has looked, so a frame costs
 * time in proportion to its size however it is cut. An oversized frame is thrown away as it arrives.
 */
export class DelimiterSearch {
  readonly #delimiter: Uint8Array;
  readonly #maxLength: number;
  readonly #unit: number;
  readonly #slack: number;
  #searched = 0;
  #discarding = false;

  /** A delimiter starts at a multiple of `unit`. A frame may be `slack` bytes longer, if the caller trims those. */
  constructor(delimiter: Uint8Array, maxLength: number, unit = 1, slack = 0) {
    this.#delimiter = delimiter;
    this.#maxLength = maxLength;
    this.#unit = unit;
    this.#slack = slack;
  }

  /** The size of the frame at the front of `input`, without its delimiter; -1 if it is incomplete. */
  next(input: CompositeBuffer): number {
    const delimiter = this.#delimiter;
    for (;;) {
      let end = input.indexOf(delimiter, this.#searched);
      while (end >= 0 && end % this.#unit !== 0) end = input.indexOf(delimiter, end + 1);
      const clear = end >= 0 ? end : Math.max(input.length - delimiter.length + 1, 0);
      const tooLong = clear > this.#maxLength + this.#slack;
      if (!tooLong && !this.#discarding) {
        this.#searched = end >= 0 ? 0 : clear;
        return end;
      }
      const reported = this.#discarding;
      input.skip(end >= 0 ? end + delimiter.length : clear - (clear % this.#unit));
      this.#searched = 0;
      this.#discarding = end < 0;
      if (!reported) throw frameTooLong(`A frame of ${end < 0 ? 'at least ' : ''}${clear} bytes`, this.#maxLength);
      if (end < 0) return -1;
    }
  }

  get discarding(): boolean {
    return this.#discarding;
  }

  /** Throws away everything up to the next delimiter. */
  discard(): void {
    this.#discarding = true;
  }

  reset(): void {
    this.#searched = 0;
    this.#discarding = false;
  }
}
