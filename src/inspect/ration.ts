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

  /** If the process is stopped meanwhile, as by a debugger or a busy machine, that costs one period's share only. */
  charge<T>(work: () => T): T {
    const [start, cpuAtStart] = [performance.now(), process.cpuUsage()];
    try {
      return work();
    } finally {
      const ms = performance.now() - start;
      this.#spentMs += ms > WORK_MS ? Math.min(ms, Math.max(cpuMsSince(cpuAtStart), WORK_MS)) : ms;
    }
  }
}

function cpuMsSince(start: NodeJS.CpuUsage): number {
  const { user, system } = process.cpuUsage(start);
  return (user + system) / 1000;
}
