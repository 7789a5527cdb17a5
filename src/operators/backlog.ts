import { RxwireError } from '../errors';
import type { Holder } from '../support/holds';
import type { Origin, Source } from '../support/origin';
import { warnOnce } from '../support/warn-once';

/** How many values may wait in one operator that no hold could have stopped: from each source, and from none. */
export const MAX_STRAYS = 100_000;
const ADVICE =
  'They come from a timer, a Subject or from(), or through a stock operator that waits or multiplies them; use fromIterable and rxwire/operators';

/** Gives up a value that is one too many. That fails its session if it has one, so that no peer can end a server. */
export function refuse(caller: string, { source, lives }: Origin, subscriber: { error(error: unknown): void }): void {
  const life = source && lives.length === 1 ? lives[0] : undefined;
  const problem = `${caller} has a backlog of over ${MAX_STRAYS} values from a source that it cannot slow. ${ADVICE}`;
  if (!life?.abort) {
    subscriber.error(new RxwireError('BACKLOG_OVERFLOW', problem));
    return;
  }
  warnOnce(`A session was given up: ${problem}`);
  if (life.state !== 'closed') life.abort(new RxwireError('BACKLOG_OVERFLOW', problem));
}

interface Share {
  count: number;
  strays: number;
  release: (() => void) | undefined;
}

/** Counts the values in an operator by their source, and holds each source that has its share there. */
export class Backlog {
  readonly #shareSize: number;
  readonly #maxStrays: number;
  readonly #shares = new Map<Source | undefined, Share>();

  constructor(shareSize: number, maxStrays = MAX_STRAYS) {
    this.#shareSize = shareSize;
    this.#maxStrays = maxStrays;
  }

  /** Returns what takes the value out again, which may deliver the source's next one at once; undefined if it is one too many. */
  add({ source, strays = 0 }: Origin, by: Holder): (() => void) | undefined {
    const share = this.#shares.get(source) ?? { count: 0, strays: 0, release: undefined };
    const weight = Math.max(strays, !source || share.release ? 1 : 0);
    if (share.strays + weight > this.#maxStrays) return undefined;
    share.strays += weight;
    if (share.count++ === 0) this.#shares.set(source, share);
    if (share.count >= this.#shareSize) share.release ??= source?.holdReads(by);
    return () => {
      const { release } = share;
      share.strays -= weight;
      if (--share.count >= this.#shareSize) return;
      share.release = undefined;
      if (share.count === 0) this.#shares.delete(source);
      release?.();
    };
  }

  clear(): void {
    for (const { release } of this.#shares.values()) release?.();
    this.#shares.clear();
  }
}
