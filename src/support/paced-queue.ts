import { Fifo } from './fifo';
import { Valve, deliverFrom } from './origin';

/** Deliveries that have arrived already. It is their origin, and makes each only while it is not held. */
export class PacedQueue {
  readonly valve = new Valve(() => this.#flush());
  readonly waiting = new Fifo<() => void>();
  #flushing = false;

  push(deliver: () => void): void {
    this.waiting.push(deliver);
    this.#flush();
  }

  /** A delivery must not throw. */
  #flush(): void {
    if (this.#flushing) return;
    this.#flushing = true;
    while (this.waiting.length > 0 && this.valve.holds === 0) deliverFrom(this.valve, this.waiting.shift());
    this.#flushing = false;
  }
}
