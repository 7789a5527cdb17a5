import { printError } from '../errors';
import { Fifo } from '../support/fifo';
import type { Holder } from '../support/holds';
import { delivery } from '../support/origin';

/** The session that a task belongs to. */
export interface Owner {
  /** Stops before its next message, until the tasks that wait have run. */
  giveWay(to: Holder): void;
}

type Task = readonly [owner: Owner, work: () => void];

/**
 * Runs the work of all sessions, one task at a time. So no event is delivered from inside another, of any session,
 * and the stack is as deep for a thousand sessions as for one.
 */
class Dispatcher {
  busy = false;
  /** The session whose task is running. Only it may deliver events. */
  current: Owner | undefined;
  readonly #tasks = new Fifo<Task>();
  readonly #lastTasks = new Fifo<Task>();

  /** Runs `work` now, or after the tasks before it. */
  run(owner: Owner, work: () => void): void {
    this.#tasks.push([owner, work]);
    if (!this.busy) this.#drain();
  }

  /** Runs `work` when there is no other. A source that refills the write queue so lets waiting input go first. */
  runLast(owner: Owner, work: () => void): void {
    this.#lastTasks.push([owner, work]);
    if (!this.busy) this.#drain();
  }

  /** Runs `work` now in any case. The tasks that it causes come after it. */
  inline<T>(work: () => T, owner = this.current): T {
    const nested = this.busy;
    const outer = this.current;
    this.busy = true;
    this.current = owner;
    try {
      return work();
    } finally {
      this.current = outer;
      if (!nested) this.#drain();
    }
  }

  #drain(): void {
    // The tasks are no part of the delivery that happens to run them.
    const { from } = delivery;
    delivery.from = undefined;
    this.busy = true;
    for (let queue; (queue = this.#tasks.length > 0 ? this.#tasks : this.#lastTasks).length > 0;) {
      const [owner, work] = queue.shift();
      this.current = owner;
      try {
        work();
      } catch (error) {
        // Such as from a transport of the user's. It must not stop every other session.
        printError(error);
      }
    }
    delivery.from = from;
    this.current = undefined;
    this.busy = false;
  }
}

export const dispatcher: Readonly<Dispatcher> = new Dispatcher();
