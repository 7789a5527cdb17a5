import { currentOrigin, type Source } from './origin';

/** For a consumer that is either full or not. It holds each source that delivers while it is. */
export class Gate {
  #held: Map<Source, () => void> | undefined;

  /** Holds the source of the value being delivered. False if there is none, or if it has delivered though held. */
  shut(): boolean {
    const { source } = currentOrigin();
    if (!source || this.#held?.has(source)) return false;
    (this.#held ??= new Map()).set(source, source.holdReads());
    return true;
  }

  /** The source that was held first is the one that filled the consumer. It goes last, so that all get their turn. */
  open(): void {
    if (!this.#held) return;
    const [first, ...others] = this.#held.values();
    this.#held = undefined;
    for (const release of others) release();
    first();
  }
}
