import { RxwireError } from '../errors';
import type { Origin, Source } from '../support/origin';

/** How many values may wait in one operator that no hold could have stopped. */
export const MAX_STRAYS = 100_000;

export function overflow(caller: string): RxwireError {
  const problem = `${caller} has a backlog of over ${MAX_STRAYS} values from a source that it cannot slow`;
  const cause =
    'They come from a timer, a Subject or from(), or through a stock operator that waits or multiplies them';
  return new RxwireError('BACKLOG_OVERFLOW', `${problem}. ${cause}; use fromIterable and those of rxwire/operators`);
}

interface Share {
  count: number;
  release: (() => void) | undefined;
}

/** Counts the values in an operator by their source, and holds each source that has its share there. */
export class Backlog {
  readonly #shareSize: number;
  readonly #shares = new Map<Source, Share>();
  #strays = 0;

  constructor(shareSize: number) {
    this.#shareSize = shareSize;
  }

  get overflows(): boolean {
    return this.#strays > MAX_STRAYS;
  }

  /** Returns what takes the value out again. That may deliver the source's next value at once. */
  add({ source, strays = 0 }: Origin): () => void {
    let share = source && this.#shares.get(source);
    if (source && !share) this.#shares.set(source, (share = { count: 0, release: undefined }));
    const weight = Math.max(strays, !share || share.release ? 1 : 0);
    this.#strays += weight;
    if (share && ++share.count >= this.#shareSize) share.release ??= source?.holdReads();
    return () => {
      this.#strays -= weight;
      if (source && share) this.#remove(source, share);
    };
  }

  clear(): void {
    for (const { release } of this.#shares.values()) release?.();
    this.#shares.clear();
  }

  #remove(source: Source, share: Share): void {
    const { release } = share;
    if (--share.count >= this.#shareSize) return;
    share.release = undefined;
    if (share.count === 0) this.#shares.delete(source);
    release?.();
  }
}
