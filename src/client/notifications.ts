import { Subject } from 'rxjs';
import { printError } from '../errors';
import { record, type Holder, type Ledger } from '../support/holds';
import { deliverFrom, type Life } from '../support/origin';
import { PacedQueue } from '../support/paced-queue';
import { isPromiseLike } from '../support/promise-like';
import type { ClientOptions } from './types';

type Handling<In> = Pick<ClientOptions<In, never>, 'onNotification' | 'notificationConcurrency'>;

/** The messages that answer no request, on their way to the handler and the subscribers. They outlast their link. */
export class Notifications<In> implements Life {
  readonly state = 'open';
  readonly name = 'createClient';
  readonly #subject = new Subject<In>();
  readonly observable = this.#subject.asObservable();
  readonly #options: Handling<In>;
  readonly #queue = new PacedQueue();
  readonly #onChange: () => void;
  #handling = 0;
  /** How many operators still work on one. */
  #kept = 0;
  #release: (() => void) | undefined;

  constructor(options: Handling<In>, onChange: () => void) {
    this.#options = options;
    this.#onChange = onChange;
  }

  /** As a holder of its link: it waits for those who work on notifications. */
  get behind(): Ledger {
    return this.#queue.valve;
  }

  get wanted(): boolean {
    return this.#options.onNotification !== undefined || this.#subject.observed;
  }

  get waiting(): number {
    return this.#queue.waiting.length;
  }

  /** Whether a consumer that is waited for may still have something to send for one. */
  get busy(): boolean {
    const paced = this.#options.notificationConcurrency !== undefined;
    return this.waiting + this.#kept + (paced ? this.#handling : 0) > 0;
  }

  /** Work that may be endless is not waited for. */
  hold(by: Holder, mayBeEndless = false): () => void {
    if (mayBeEndless) return () => undefined;
    this.#kept++;
    return record(this.behind, 'close', by, () => --this.#kept === 0 && this.#onChange());
  }

  add(message: In): void {
    this.#queue.push(() => {
      deliverFrom({ source: this.#queue.valve, lives: [this] }, () => {
        this.#handle(message);
        this.#subject.next(message);
      });
      this.#onChange();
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
      if (++this.#handling >= notificationConcurrency) this.#release ??= this.#queue.valve.holdReads('onNotification');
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
    this.#onChange();
  }
}
