import type { FilterContext } from '../contracts/filter';

/** Lets a decoder wait for a promise, with reads held so that its messages keep their order. */
export class InTurn {
  readonly #context: FilterContext<never, never>;
  #discards = 0;

  constructor(context: FilterContext<never, never>) {
    this.#context = context;
  }

  await<T>(pending: PromiseLike<T>, accept: (value: T) => void, reject: (error: unknown) => void): void {
    const release = this.#context.hold('reads');
    const era = this.#discards;
    const goOn = (task: () => void) =>
      this.#context.run(() => {
        if (era === this.#discards) task();
        release();
      });
    pending.then(
      (value) => goOn(() => accept(value)),
      (error: unknown) => goOn(() => reject(error)),
    );
  }

  /** Forgets the message that is being waited for. */
  discard(): void {
    this.#discards++;
  }
}
