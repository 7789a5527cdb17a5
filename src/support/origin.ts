// While a value is being delivered, we know where it comes from. So an operator that must wait can stop that source,
// wherever in a chain of synchronous operators it stands.
import { record, type Hold, type Holder } from './holds';

/** A session, as far as its staying open goes. */
export interface Life {
  readonly state: string;
  /** `mayBeEndless` is for a reply from an Observable, which is not waited for beyond its silence. */
  hold(by: Holder, mayBeEndless?: boolean): () => void;
  /** Only where it is one session. */
  abort?(error: Error): void;
}

/** What can be stopped between two values: a place in a session's pipeline, or a {@link Valve}. */
export interface Source {
  readonly session?: { readonly life: Life };
  holdReads(by: Holder): () => void;
}

/** What an operator of ours says of a value that it emits, or has learned of one that it takes. */
export interface Origin {
  /** Undefined if nothing can stop more from coming. */
  readonly source: Source | undefined;
  /** The sessions that may be owed a reply to the value. */
  readonly lives: readonly Life[];
  /** For a batch: how many of its values nothing could have stopped. */
  readonly strays?: number;
}

/** Whoever sets this puts the earlier value back, and all else only reads it. */
export const delivery: { from: Source | Origin | undefined } = { from: undefined };

export const NOWHERE: Origin = { source: undefined, lives: [] };

export function currentOrigin(): Origin {
  const { from = NOWHERE } = delivery;
  return 'lives' in from ? from : { source: from, lives: from.session ? [from.session.life] : [] };
}

/** Whether the present value comes from an operator of ours, whose user has chosen that it may be held. */
export function comesFromOperator(): boolean {
  return 'lives' in (delivery.from ?? {});
}

export function deliverFrom(from: Source | Origin | undefined, deliver: () => void): void {
  const outer = delivery.from;
  delivery.from = from;
  try {
    deliver();
  } finally {
    delivery.from = outer;
  }
}

/** A source that counts its holds, and says when the first begins and when the last has ended. */
export class Valve implements Source {
  holds = 0;
  lastHold: Hold | undefined = undefined;
  readonly #changed: () => void;

  constructor(changed: () => void) {
    this.#changed = changed;
  }

  holdReads(by: Holder): () => void {
    if (this.holds++ === 0) this.#changed();
    return record(this, 'reads', by, () => --this.holds === 0 && this.#changed());
  }
}
