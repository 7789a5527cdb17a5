import { Observable, type OperatorFunction, type Subscriber } from 'rxjs';
import { Fifo } from '../support/fifo';
import { currentOrigin, deliverFrom, type Origin } from '../support/origin';
import { Backlog, overflow } from './backlog';
import { keepOpen } from './origins';
import { subscribeWithin } from './subscribe-within';

/** With no limit on concurrency, a source is held while this many of its values are being worked on. */
const OPEN_SHARE = 1024;

/** One value on its way through an operator. */
export interface Job<T> {
  readonly value: T;
  readonly index: number;
  readonly origin: Origin;
  /** Says that the work is an Observable, which may never end. */
  mayBeEndless(): void;
  /** Frees its place. */
  done(): void;
}

export interface Worker<T> {
  start(job: Job<T>): void;
  /** The subscription has ended. */
  stop?(): void;
}

export interface Crew {
  readonly caller: string;
  readonly concurrency: number;
  /** Set if a value in work is only waiting, and so counts as backlog. */
  readonly waits?: boolean;
}

/**
 * An operator that starts work on each value when there is a place for it. A value that must wait holds its source
 * until its work starts, so sources take turns. Its sessions stay open until that work is done.
 */
export function withWorkers<T, R>(crew: Crew, setup: (subscriber: Subscriber<R>) => Worker<T>): OperatorFunction<T, R> {
  return (source) =>
    new Observable((subscriber) => {
      const workers = new Workers(crew, subscriber, setup(subscriber));
      subscribeWithin(subscriber, source, {
        next: (value) => workers.take(value),
        error: (error) => subscriber.error(error),
        complete: () => workers.end(),
      });
      // After the source has been left, so that it delivers nothing more.
      return () => workers.clear();
    });
}

class Ticket<T> implements Job<T> {
  /** Ends its count in the backlog that it is in. */
  leave: (() => void) | undefined;
  letClose: () => void;

  constructor(
    readonly value: T,
    readonly index: number,
    readonly origin: Origin,
    private readonly workers: Workers<T>,
  ) {
    this.letClose = keepOpen(origin);
  }

  mayBeEndless(): void {
    const firm = this.letClose;
    this.letClose = keepOpen(this.origin, true);
    firm();
  }

  done(): void {
    this.workers.finish(this);
  }
}

class Workers<T> {
  readonly #crew: Crew;
  readonly #subscriber: Subscriber<never>;
  readonly #worker: Worker<T>;
  readonly #queue = new Fifo<Ticket<T>>();
  readonly #running = new Set<Ticket<T>>();
  readonly #backlog: Backlog;
  #count = 0;
  #ended = false;
  #advancing = false;

  constructor(crew: Crew, subscriber: Subscriber<never>, worker: Worker<T>) {
    this.#crew = crew;
    this.#subscriber = subscriber;
    this.#worker = worker;
    this.#backlog = new Backlog(crew.concurrency === Infinity ? OPEN_SHARE : 1);
  }

  take(value: T): void {
    const { caller, concurrency, waits } = this.#crew;
    const ticket = new Ticket(value, this.#count++, currentOrigin(), this);
    const queues = this.#queue.length > 0 || !this.#hasPlace;
    if (queues || concurrency === Infinity) ticket.leave = this.#backlog.add(ticket.origin);
    if (queues) this.#queue.push(ticket);
    else this.#start(ticket);
    if ((queues || waits) && this.#backlog.overflows) this.#subscriber.error(overflow(caller));
  }

  end(): void {
    this.#ended = true;
    this.#advance();
  }

  finish(ticket: Ticket<T>): void {
    if (!this.#running.delete(ticket)) return;
    this.#advance();
    ticket.leave?.();
    ticket.letClose();
  }

  clear(): void {
    const tickets = [...this.#running, ...this.#queue.takeAll()];
    this.#running.clear();
    this.#worker.stop?.();
    this.#backlog.clear();
    for (const { letClose } of tickets) letClose();
  }

  get #hasPlace(): boolean {
    return this.#running.size < this.#crew.concurrency;
  }

  /** A loop, so that a long queue of work that ends at once does not recurse. */
  #advance(): void {
    if (this.#advancing) return;
    this.#advancing = true;
    while (this.#queue.length > 0 && this.#hasPlace && !this.#subscriber.closed) {
      const ticket = this.#queue.shift();
      const { leave } = ticket;
      ticket.leave = undefined;
      this.#start(ticket);
      leave?.();
    }
    this.#advancing = false;
    if (this.#ended && this.#running.size + this.#queue.length === 0) this.#subscriber.complete();
  }

  #start(ticket: Ticket<T>): void {
    this.#running.add(ticket);
    try {
      deliverFrom(ticket.origin, () => this.#worker.start(ticket));
    } catch (error) {
      this.#subscriber.error(error);
    }
  }
}
