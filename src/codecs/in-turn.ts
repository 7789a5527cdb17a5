import type { FilterContext } from '../contracts/filter';

/** Lets a decoder wait for a promise, with reads held so that its messages keep their order. */
export class InTurn {
  readonly #context: FilterContext<never, never>;
  #discards = 0;

  constructor(context: FilterContext<never, never>) {
    this.#context = context;
  }

  /** A rejection is a fault, even if the message has been discarded. */
  await<T>(pending: PromiseLike<T>, accept: (value: T) => void): void {
    const context = this.#context;
    const release = context.hold('reads');
    const era = this.#discards;
    pending.then((value) => {
      context.run(() => {
        if (era === this.#discards) accept(value);
        release();
      });
    }, context.fault.bind(context));
  }

  /** Forgets the message that is being waited for. */
  discard(): void {
    this.#discards++;
  }
}
