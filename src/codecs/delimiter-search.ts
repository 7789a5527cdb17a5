import type { CompositeBuffer } from '../bytes/composite-buffer';
import { NO_BYTES } from '../bytes/data';
import { frameTooLong } from './decode-loop';
import { hasAt, type Delimiters } from './delimiters';

const NONE: readonly Uint8Array[] = [];

/**
 * Finds where the next frame ends, and enforces its limit. It remembers how far it has looked, so a frame costs
 * time in proportion to its size however it is cut. An oversized frame is thrown away as it arrives.
 */
export class DelimiterSearch {
  readonly #delimiters: Delimiters;
  readonly #maxLength: number;
  readonly #unit: number;
  readonly #slack: number;
  #searched = 0;
  #discarding = false;
  #found = NO_BYTES;
  /** What may still come of the last delimiter. */
  #tails = NONE;

  /** A delimiter starts at a multiple of `unit`. A frame may be `slack` bytes longer, if the caller shortens it. */
  constructor(delimiters: Delimiters, maxLength: number, unit = 1, slack = 0) {
    this.#delimiters = delimiters;
    this.#maxLength = maxLength;
    this.#unit = unit;
    this.#slack = slack;
  }

  /** The size of the frame at the front of `input`, without its delimiter; -1 if it is incomplete. */
  next(input: CompositeBuffer): number {
    while (this.#dropTail(input)) {
      const { at, delimiter } = this.#delimiters.find(input, this.#searched, this.#unit);
      const clear = at >= 0 ? at : Math.max(input.length - this.#delimiters.longest + 1, 0);
      const tooLong = clear > this.#maxLength + this.#slack;
      this.#found = delimiter;
      if (!tooLong && !this.#discarding) {
        this.#searched = at >= 0 ? 0 : clear;
        return at;
      }
      const reported = this.#discarding;
      if (at >= 0) this.take(input, at);
      else input.skip(clear - (clear % this.#unit));
      this.#searched = 0;
      this.#discarding = at < 0;
      if (!reported) throw frameTooLong(`A frame of ${at < 0 ? 'at least ' : ''}${clear} bytes`, this.#maxLength);
      if (at < 0) break;
    }
    return -1;
  }

  /** Takes the frame that `next` has found, and its delimiter. */
  take(input: CompositeBuffer, size: number): Uint8Array {
    const frame = input.read(size);
    input.skip(this.#found.length);
    this.#tails = this.#delimiters.tailsOf(this.#found);
    this.#dropTail(input);
    return frame;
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
    this.#tails = NONE;
  }

  /** False while it can't be told whether the last delimiter goes on. */
  #dropTail(input: CompositeBuffer): boolean {
    if (this.#tails.length === 0) return true;
    const tail = this.#tails.find((each) => hasAt(input, 0, each));
    if (tail && input.length < tail.length) return false;
    input.skip(tail?.length ?? 0);
    this.#tails = NONE;
    return true;
  }
}
