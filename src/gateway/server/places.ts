import type { FilterContext, Timer } from '../../contracts/filter';

/** How long a newcomer waits for a cancelled exchange to give up its place. */
const PATIENCE_MS = 250;

/**
 * A connection's limit on its calls or on its streams. One that is cancelled keeps its place until its work has
 * stopped. That mostly takes a moment, so a client that switches quickly is slowed for it, and not refused.
 */
export class Places {
  readonly limit: number;
  readonly #context: FilterContext<never, never>;
  #taken = 0;
  #leaving = 0;
  #timer: Timer | undefined;
  #waiter: (() => void) | undefined;
  /** Waiting has been in vain, and no place has become free since. */
  #stuck = false;

  constructor(context: FilterContext<never, never>, limit: number) {
    this.#context = context;
    this.limit = limit;
  }

  /** Calls `decide` at once, or else holds reads until it has. */
  ask(decide: (granted: boolean) => void): void {
    if (this.#taken < this.limit || this.#leaving === 0 || this.#stuck) {
      const granted = this.#taken < this.limit;
      this.#taken += Number(granted);
      decide(granted);
      return;
    }
    const release = this.#context.hold('reads');
    this.#waiter = () => {
      this.#waiter = undefined;
      this.#timer?.cancel();
      this.#stuck = this.#taken >= this.limit;
      this.ask(decide);
      release();
    };
    this.#timer ??= this.#context.timer(() => this.#waiter?.());
    this.#timer.start(PATIENCE_MS);
  }

  ended(): void {
    this.#leaving++;
  }

  released(): void {
    this.#leaving--;
    this.#taken--;
    this.#stuck = false;
    if (this.#waiter) this.#context.run(() => this.#waiter?.());
  }
}
