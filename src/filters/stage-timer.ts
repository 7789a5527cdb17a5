import { pipe } from 'rxjs';
import type { Filter } from '../contracts/events';
import type { FilterContext } from '../contracts/filter';
import { builtIn } from '../pipeline/define-filter';
import { FUNCTION, checkOptions } from '../support/options';

/** The time spent in one stage, in one direction, over all sessions. */
export interface StageTime {
  /** How many messages entered the stage. */
  readonly messages: number;
  /** Synchronous time in the stage itself, without the stages that it called. */
  readonly totalMs: number;
  /** The longest unbroken stretch of that time. */
  readonly maxMs: number;
}

/** Measures the time spent in filters. */
export interface StageTimer {
  /** Wraps `filter`, and adds its time to `name`. */
  measure<In, Out, NextIn, NextOut>(
    name: string,
    filter: Filter<In, Out, NextIn, NextOut>,
  ): Filter<In, Out, NextIn, NextOut>;
  /** The figures so far, by name. */
  report(): Record<string, { readonly reads: StageTime; readonly writes: StageTime }>;
}

interface Account {
  messages: number;
  totalMs: number;
  maxMs: number;
}

/**
 * Makes a {@link StageTimer}. Its clock is `performance.now`, since stages take far less than a millisecond.
 *
 * @example
 * ```ts
 * const timer = stageTimer();
 * session.pipe(timer.measure('lines', lines()), timer.measure('json', json()));
 * ```
 */
export function stageTimer(options: { clock?: () => number } = {}): StageTimer {
  checkOptions('stageTimer', options, { clock: FUNCTION });
  const { clock = () => performance.now() } = options;
  const accounts = new Map<string, { reads: Account; writes: Account }>();
  let current: Account | undefined;
  let since = 0;

  function switchTo(account: Account | undefined): void {
    const time = clock();
    if (current) {
      current.totalMs += time - since;
      current.maxMs = Math.max(current.maxMs, time - since);
    }
    current = account;
    since = time;
  }

  function charge(account: Account | undefined, work: () => void): void {
    const outer = current;
    if (account) account.messages++;
    switchTo(account);
    try {
      work();
    } finally {
      switchTo(outer);
    }
  }

  /** Charges what goes up from here to `up`, and what goes down to `down`. */
  function probe<In, Out>(
    up: Account | undefined,
    down: Account | undefined,
    resume: (context: FilterContext<Out, In>) => void,
  ) {
    return builtIn<In, Out>('stageTimer', (context) => ({
      verbatim: true,
      message: (message) => charge(up, () => context.emit(message)),
      writeTakes: 'as beneath',
      write: (message) => charge(down, () => context.write(message)),
      resume: () => resume(context),
    }));
  }

  return {
    measure<In, Out, NextIn, NextOut>(name: string, filter: Filter<In, Out, NextIn, NextOut>) {
      const open = () => ({ messages: 0, totalMs: 0, maxMs: 0 });
      const { reads, writes } = accounts.get(name) ?? { reads: open(), writes: open() };
      accounts.set(name, { reads, writes });
      const stop = () => {
        if (current === reads) switchTo(undefined);
      };
      // After a hold, a decoder goes on without new input, in the task after the one that woke the probe above it.
      const resumed = (context: FilterContext<never, never>) => {
        switchTo(reads);
        context.run(() => context.run(stop));
      };
      return pipe(probe<In, Out>(reads, undefined, stop), filter, probe<NextIn, NextOut>(undefined, writes, resumed));
    },
    report: () =>
      Object.fromEntries(
        Array.from(accounts, ([name, { reads, writes }]) => [name, { reads: { ...reads }, writes: { ...writes } }]),
      ),
  };
}
