import { asyncScheduler, type SchedulerAction, type Subscription } from 'rxjs';
import { now, timersAreFaked } from './clock';

/** A longer delay overflows the platform's timers, which then fire at once. */
const MAX_DELAY = 2 ** 31 - 1;

const host = globalThis as {
  process?: { nextTick?: (task: () => void) => void };
  setImmediate?: (task: () => void) => unknown;
};

/** Runs `task` before any more I/O. In Node.js that is after all pending promise jobs, so their writes gather. */
export function atEndOfTick(task: () => void): void {
  (host.process?.nextTick ?? queueMicrotask)(task);
}

/** Runs `task` after other I/O has had its turn. */
export function inNextTurn(task: () => void): void {
  (host.setImmediate ?? setTimeout)(task);
}

/** A restartable one-shot timer on RxJS's `asyncScheduler`, and so in virtual time under `TestScheduler.run`. */
export interface Timer {
  readonly running: boolean;
  /** When it last ran out, on the clock of `FilterContext.now`. Input up to then has been read, so judge a peer by this. */
  readonly ranOutAt: number;
  /** Fires after `delayMs`, in place of any earlier start. Infinity never fires. */
  start(delayMs: number): void;
  cancel(): void;
}

/** When its time is up, it first lets the input that waits be read: a process that was busy must not blame its peers. */
export class SchedulerTimer implements Timer {
  protected readonly callback: () => void;
  ranOutAt = 0;
  #action: Subscription | undefined;
  #dueAt = 0;
  #disposed = false;

  constructor(callback: () => void) {
    this.callback = callback;
  }

  get running(): boolean {
    return this.#action !== undefined;
  }

  start(delayMs: number): void {
    this.cancel();
    if (delayMs === Infinity || this.#disposed) return;
    const wholeMs = Math.max(Math.ceil(delayMs), 0);
    this.#dueAt = now() + wholeMs;
    this.#action = asyncScheduler.schedule(SchedulerTimer.#elapsed, Math.min(wholeMs, MAX_DELAY), this);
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

  protected fire(): void {
    this.callback();
  }

  static #elapsed(this: SchedulerAction<SchedulerTimer> & { delay?: number }, timer?: SchedulerTimer): void {
    if (!timer) return;
    const left = timer.#dueAt - (timer.ranOutAt = now());
    const fire = () => {
      if (timer.#action !== this) return;
      timer.cancel();
      timer.fire();
    };
    if (this.delay === MAX_DELAY) timer.start(left);
    // Only a test's timers are ever exactly on time.
    else if (left === 0 || timersAreFaked()) fire();
    else inNextTurn(fire);
  }
}

export function after(delayMs: number, callback: () => void): Timer {
  const timer = new SchedulerTimer(callback);
  timer.start(delayMs);
  return timer;
}
