import { Fifo } from '../support/fifo';
import { keepAll } from '../support/loans';
import { Valve, type Source } from '../support/origin';

/**
 * The way out of an operator for the results of one source's values. Further on it is their source: while it is
 * held, results that work in progress still brings wait here, and the source behind it is held too.
 */
export class Lane {
  readonly valve = new Valve(() => this.#follow());
  readonly name: string;
  readonly #source: Source | undefined;
  /** Each makes one delivery, and says whether that was its last. */
  readonly #steps = new Fifo<() => boolean>();
  #releaseSource: (() => void) | undefined;
  #flushing = false;

  constructor(name: string, source: Source | undefined) {
    this.name = name;
    this.#source = source;
  }

  /** As a holder: while it is held, its operator waits for those who hold it. */
  get behind(): Valve {
    return this.valve;
  }

  /** Whether a result would go on at once. */
  get free(): boolean {
    return this.#steps.length === 0 && this.valve.holds === 0;
  }

  push(step: () => boolean): void {
    if (!this.free) keepAll();
    this.#steps.push(step);
    this.#follow();
  }

  #follow(): void {
    if (this.valve.holds > 0) this.#releaseSource ??= this.#source?.holdReads(this);
    if (this.#flushing) return;
    this.#flushing = true;
    for (let step; this.valve.holds === 0 && (step = this.#steps.peek());) if (step()) this.#steps.shift();
    this.#flushing = false;
    if (this.valve.holds > 0) return;
    const release = this.#releaseSource;
    this.#releaseSource = undefined;
    release?.();
  }
}
