const PERIOD_MS = 100;
/** Of each period, for all sessions together. */
const WORK_MS = 5;
/** How much unused time is saved up, for a burst or for code that is still cold. */
const SAVED_MS = 100;

/** Shares out the time that may go to making marbles, so that no traffic makes the inspector a burden. */
export class Ration {
  /** Counts the periods. */
  period = 0;
  #spentMs = 0;
  #timer: NodeJS.Timeout | undefined;

  get spent(): boolean {
    return this.#spentMs >= SAVED_MS;
  }

  /** Work that overruns is made up for in the periods after it. */
  start(): void {
    this.#timer ??= setInterval(() => {
      this.period++;
      this.#spentMs = Math.max(this.#spentMs - WORK_MS, 0);
    }, PERIOD_MS).unref();
  }

  stop(): void {
    clearInterval(this.#timer);
    this.#timer = undefined;
    this.#spentMs = 0;
  }

  charge<T>(work: () => T): T {
    const start = performance.now();
    try {
      return work();
    } finally {
      this.#spentMs += performance.now() - start;
    }
  }
}
