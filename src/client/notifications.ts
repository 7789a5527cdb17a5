import { Subject } from 'rxjs';
import { printError } from '../errors';
import { PacedQueue } from '../support/paced-queue';
import { isPromiseLike } from '../support/promise-like';
import type { ClientOptions } from './types';

type Handling<In> = Pick<ClientOptions<In, never>, 'onNotification' | 'notificationConcurrency'>;

/** The messages that answer no request, on their way to the handler and the subscribers. They outlast their link. */
export class Notifications<In> {
  readonly #subject = new Subject<In>();
  readonly observable = this.#subject.asObservable();
  readonly #options: Handling<In>;
  readonly #queue = new PacedQueue();
  readonly #onTaken: () => void;
  #handling = 0;
  #release: (() => void) | undefined;

  constructor(options: Handling<In>, onTaken: () => void) {
    this.#options = options;
    this.#onTaken = onTaken;
  }

  get wanted(): boolean {
    return this.#options.onNotification !== undefined || this.#subject.observed;
  }

  get waiting(): number {
    return this.#queue.waiting.length;
  }

  add(message: In): void {
    this.#queue.push(() => {
      this.#handle(message);
      this.#subject.next(message);
      this.#onTaken();
    });
  }

  end(error: Error | undefined): void {
    this.#queue.push(() => (error ? this.#subject.error(error) : this.#subject.complete()));
  }

  #handle(message: In): void {
    const { onNotification, notificationConcurrency = Infinity } = this.#options;
    try {
      const handled = onNotification?.(message);
      if (!isPromiseLike(handled)) return;
      if (++this.#handling >= notificationConcurrency) this.#release ??= this.#queue.valve.holdReads();
      void handled.then(undefined, printError).then(() => this.#handled());
    } catch (error) {
      printError(error);
    }
  }

  #handled(): void {
    const release = this.#release;
    this.#handling--;
    this.#release = undefined;
    release?.();
  }
}
