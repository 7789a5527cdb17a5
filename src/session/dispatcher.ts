import { Fifo } from '../support/fifo';

/** Runs a session's work one task at a time, so that no event is delivered from inside another. */
export class Dispatcher {
  busy = false;
  private tasks: Fifo<() => void> | undefined = undefined;
  private lastTasks: (() => void)[] | undefined = undefined;

  /** Runs `task` now, or after the work in progress. Tasks must not throw. */
  run(task: () => void): void {
    if (this.busy) {
      (this.tasks ??= new Fifo()).push(task);
      return;
    }
    this.busy = true;
    task();
    this.finish();
  }

  /** Runs `task` when there is no other work. A source that refills the write queue so lets waiting input go first. */
  runLast(task: () => void): void {
    if (this.busy) (this.lastTasks ??= []).push(task);
    else this.run(task);
  }

  /** Runs `work` now in any case. What it causes comes after it. */
  inline<T>(work: () => T): T {
    if (this.busy) return work();
    this.busy = true;
    try {
      return work();
    } finally {
      this.finish();
    }
  }

  /** Runs the tasks that came up since `busy` was set, and clears it. */
  finish(): void {
    for (;;) {
      while (this.tasks && this.tasks.length > 0) this.tasks.shift()();
      const last = this.lastTasks?.shift();
      if (last === undefined) break;
      last();
    }
    this.tasks = this.lastTasks = undefined;
    this.busy = false;
  }
}
