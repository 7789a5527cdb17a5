import type { Holder } from './holds';
import { currentOrigin, type Source } from './origin';

/** For a consumer that is either full or not. It holds each source that delivers while it is. */
export class Gate {
  #held: Map<Source, { readonly release: () => void; strays: number }> | undefined;

  /** Holds the source of the value being delivered, if it has one. Returns how many that has delivered though held. */
  shut(by: Holder): number {
    const { source } = currentOrigin();
    const held = source && this.#held?.get(source);
    if (held) return ++held.strays;
    if (source) (this.#held ??= new Map()).set(source, { release: source.holdReads(by), strays: 0 });
    return 0;
  }

  /** The source that was held first is the one that filled the consumer. It goes last, so that all get their turn. */
  open(): void {
    if (!this.#held) return;
    const [first, ...others] = this.#held.values();
    this.#held = undefined;
    for (const { release } of [...others, first]) release();
  }
}
