import { CompositeBuffer } from '../bytes/composite-buffer';
import { NO_BYTES, isData, startsWith } from '../bytes/data';
import { invalidOption, rule, type Rule } from '../support/options';

export const MARK = rule('a non-empty string or Uint8Array', (value) => isData(value) && value.length > 0);

/** One value that passes the rule, or an array of them. */
export function oneOrMore({ expected, accepts }: Rule): Rule {
  return rule(`${expected}, or an array of them`, (value) =>
    Array.isArray(value) ? value.length > 0 && value.every(accepts) : accepts(value),
  );
}

/**
 * The sequences that may end a frame; the first is the one to write. A frame ends as soon as any of them is whole, so
 * that a peer who sends CR is not kept waiting for an LF. Holds no state of a session.
 */
export class Delimiters {
  readonly all: readonly Uint8Array[];
  readonly longest: number;
  /** For each delimiter, what would turn it into a longer one, longest first. */
  readonly #tails = new Map<Uint8Array, Uint8Array[]>();
  readonly #longestFirst: Uint8Array[];
  readonly #endsOne = new Uint8Array(256);

  constructor(all: readonly Uint8Array[]) {
    this.all = all;
    this.#longestFirst = all.toSorted((a, b) => b.length - a.length);
    this.longest = this.#longestFirst[0].length;
    for (const delimiter of all) {
      const longer = this.#longestFirst.filter(
        (other) => other.length > delimiter.length && startsWith(other, delimiter),
      );
      this.#tails.set(
        delimiter,
        longer.map((other) => other.subarray(delimiter.length)),
      );
      this.#endsOne[delimiter[delimiter.length - 1]] = 1;
    }
  }

  /** Throws if one lies in the middle of another, which could then never be seen. */
  check(caller: string): this {
    for (const delimiter of this.all) {
      const middle = new CompositeBuffer([delimiter.subarray(1, -1)]);
      if (this.all.some((other) => !startsWith(delimiter, other) && middle.indexOf(other) >= 0))
        throw invalidOption(caller, 'one delimiter must not lie in the middle of another');
    }
    return this;
  }

  tailsOf(delimiter: Uint8Array): readonly Uint8Array[] {
    return this.#tails.get(delimiter) ?? [];
  }

  /** The first one to end in `input`, of those that start at a multiple of `unit` and not before `from`. */
  find(input: CompositeBuffer, from: number, unit: number): { at: number; delimiter: Uint8Array } {
    if (this.all.length === 1) {
      const [delimiter] = this.all;
      let at = input.indexOf(delimiter, from);
      while (at >= 0 && at % unit !== 0) at = input.indexOf(delimiter, at + 1);
      return { at, delimiter };
    }
    // One pass for all: a search for each would scan the whole input, for every frame, for one that is absent.
    for (let index = from; index < input.length;) {
      const { chunk, start } = input.chunkAt(index);
      for (; index - start < chunk.length; index++) {
        if (!this.#endsOne[chunk[index - start]]) continue;
        for (const delimiter of this.#longestFirst) {
          const at = index + 1 - delimiter.length;
          if (at >= from && at % unit === 0 && hasAt(input, at, delimiter)) return { at, delimiter };
        }
      }
    }
    return { at: -1, delimiter: NO_BYTES };
  }

  /** Whether a reader finds the end of `frame`, which ends in the first delimiter, and loses none of its start. */
  readsBack(frame: Uint8Array, unit = 1): boolean {
    const [first] = this.all;
    return (
      this.find(new CompositeBuffer([frame]), 0, unit).at === frame.length - first.length &&
      !this.tailsOf(first).some((tail) => startsWith(frame, tail))
    );
  }
}

/** Whether `input` agrees with `bytes` from `index` on, as far as it goes. */
export function hasAt(input: CompositeBuffer, index: number, bytes: Uint8Array): boolean {
  const count = Math.min(bytes.length, input.length - index);
  for (let i = 0; i < count; i++) if (input.uintAt(index + i, 1, false) !== bytes[i]) return false;
  return true;
}
