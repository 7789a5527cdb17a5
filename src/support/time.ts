import { asyncScheduler, type Subscription } from 'rxjs';

/** A longer delay overflows the platform's timers, which then fire at once. */
const MAX_DELAY = 2 ** 31 - 1;

const host = globalThis as {
  process?: { nextTick?: (task: () => void) => void };
  setImmediate?: (task: () => void) => unknown;
};

export function now(): number {
  return asyncScheduler.now();
}

/** Runs `task` before any more I/O. In Node.js that is after all pending promise jobs, so their writes gather. */
export function atEndOfTick(task: () => void): void {
  if (host.process?.nextTick) host.process.nextTick(task);
  else queueMicrotask(task);
}

/** Runs `task` after other I/O has had its turn. */
export function inNextTurn(task: () => void): void {
  if (host.setImmediate) host.setImmediate(task);
  else setTimeout(task, 0);
}

/** A restartable one-shot timer on RxJS's `asyncScheduler`, and so in virtual time under `TestScheduler.run`. */
export interface Timer {
  readonly running: boolean;
  /** Fires after `delayMs`, in place of any earlier start. Infinity never fires. */
  start(delayMs: number): void;
  cancel(): void;
}

export class SchedulerTimer implements Timer {
  readonly #callback: () => void;
  #action: Subscription | undefined;
  #rest = 0;
  #disposed = false;

  constructor(callback: () => void) {
    this.#callback = callback;
  }

  get running(): boolean {
    return this.#action !== undefined;
  }

  start(delayMs: number): void {
    this.cancel();
    if (delayMs === Infinity || this.#disposed) return;
    this.#rest = Math.max(delayMs - MAX_DELAY, 0);
    this.#action = asyncScheduler.schedule(
      SchedulerTimer.#fire,
      Math.min(Math.max(Math.ceil(delayMs), 0), MAX_DELAY),
      this,
    );
  }

  cancel(): void {
    this.#action?.unsubscribe();
    this.#action = undefined;
  }

  /** Cancels for good. */
  dispose(): void {
    this.#disposed = true;
    this.cancel();
  }

  static #fire(this: void, timer?: SchedulerTimer): void {
    if (!timer) return;
    timer.cancel();
    if (timer.#rest > 0) timer.start(timer.#rest);
    else timer.#callback();
  }
}

export function after(delayMs: number, callback: () => void): Timer {
  const timer = new SchedulerTimer(callback);
  timer.start(delayMs);
  return timer;
}
