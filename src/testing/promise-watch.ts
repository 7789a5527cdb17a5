// A synchronous marble test is over before any promise job runs. So each promise that it has waited for is still
// pending when it fails, and that is the likely cause.
import type { TestScheduler } from 'rxjs/testing';
import { toError } from '../errors';
import { awaiting } from '../support/awaiting';
import { clockInUse, wallTime } from '../support/clock';

const HINT =
  "\nA promise was still pending, and TestScheduler.run can't wait for one. Use: await runMarbles((helpers) => { … })";

class PromiseWatch {
  /** Set during `runMarbles`. */
  promisesRun = false;
  #pending = false;
  #spying = false;
  readonly #explained = new WeakSet<TestScheduler>();

  /** Runs a test's comparison, and adds the hint to its failure. */
  explain(compare: () => unknown): void {
    const pending = this.#pending && clockInUse() === wallTime;
    try {
      compare();
    } catch (thrown) {
      const error = toError(thrown);
      if (pending && !error.message.endsWith(HINT)) {
        // Most test runners print the stack, which has a copy of the message.
        error.stack &&= error.stack.replace(error.message, (message) => message + HINT);
        error.message += HINT;
      }
      throw thrown;
    }
  }

  /** Notes a promise, until the next test begins or the tick ends. */
  note(): void {
    if (this.#pending || this.promisesRun || clockInUse() !== wallTime) return;
    this.#pending = true;
    queueMicrotask(() => (this.#pending = false));
  }

  /** Notes each call of `then` in the rest of this tick, so also those of stock operators, whatever compares the marbles. */
  spy(scheduler: TestScheduler): void {
    if (this.promisesRun) return;
    if (!this.#explained.has(scheduler)) {
      const compare = scheduler.assertDeepEqual;
      scheduler.assertDeepEqual = (actual, expected) => this.explain(() => compare.call(scheduler, actual, expected));
      this.#explained.add(scheduler);
      this.#pending = false;
    }
    if (this.#spying) return;
    this.#spying = true;
    // eslint-disable-next-line @typescript-eslint/unbound-method -- It is called on its promise, and put back.
    const { then } = Promise.prototype;
    void Promise.resolve().then(() => {
      Promise.prototype.then = then;
      this.#spying = false;
    });
    const note = () => this.note();
    Promise.prototype.then = function (this: Promise<unknown>, ...args) {
      note();
      return then.apply(this, args);
    } as typeof then;
  }
}

export const promiseWatch = new PromiseWatch();
awaiting.listener = () => promiseWatch.note();
