import { Observable, Subject, isObservable, type OperatorFunction, type Subscriber } from 'rxjs';
import { Fifo } from '../support/fifo';
import { keep } from '../support/loans';
import { nameOf } from '../support/named';
import { NOWHERE, currentOrigin, deliverFrom, type Source } from '../support/origin';
import { Backlog, MAX_STRAYS, refuse } from './backlog';
import { Job, type Workshop } from './job';
import { Lane } from './lane';
import { subscribeWithin } from './subscribe-within';

/** With no limit on concurrency, a source is held while this many of its values are being worked on. */
const OPEN_SHARE = 1024;

export interface Worker<T, R> {
  start(job: Job<T, R>): void;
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
 * until its work starts, so sources take turns.
 */
export function withWorkers<T, R>(
  crew: Crew,
  setup: (subscriber: Subscriber<R>) => Worker<T, R>,
): OperatorFunction<T, R> {
  return (source) => {
    const name = nameOf(crew.caller);
    return new Observable((subscriber) => {
      const workers = new Workers(name, crew, subscriber, setup(subscriber));
      subscribeWithin(subscriber, source, {
        next: (value) => workers.take(value),
        error: (error) => subscriber.error(error),
        complete: () => workers.end(),
      });
      // After the source has been left, so that it delivers nothing more.
      return () => workers.clear();
    });
  };
}

class Workers<T, R> implements Workshop<R> {
  readonly name: string;
  readonly subscriber: Subscriber<R>;
  readonly results = new Backlog(1);
  readonly #concurrency: number;
  readonly #worker: Worker<T, R>;
  readonly #queue = new Fifo<Job<T, R>>();
  readonly #running = new Set<Job<unknown, R>>();
  readonly #backlog: Backlog;
  readonly #lanes = new WeakMap<Source | this, Lane>();
  #count = 0;
  #ended = false;
  #advancing = false;

  constructor(name: string, { concurrency, waits }: Crew, subscriber: Subscriber<R>, worker: Worker<T, R>) {
    this.name = name;
    this.subscriber = subscriber;
    this.#concurrency = concurrency;
    this.#worker = worker;
    this.#backlog = concurrency < Infinity ? new Backlog(1) : new Backlog(OPEN_SHARE, waits ? MAX_STRAYS : Infinity);
  }

  take(value: T): void {
    keep(value);
    const origin = isPartOfSource(value) ? NOWHERE : currentOrigin();
    const queues = this.#queue.length > 0 || !this.#hasPlace;
    const counts = queues || this.#concurrency === Infinity;
    const lane = this.#laneOf(origin.source);
    const leave = counts ? this.#backlog.add(origin, lane ?? this) : undefined;
    if (counts && !leave) {
      refuse(this.name, origin, this.subscriber);
      return;
    }
    const job = new Job(value, this.#count++, origin, lane, this);
    job.leave = leave;
    if (queues) this.#queue.push(job);
    else this.#start(job);
  }

  end(): void {
    this.#ended = true;
    this.#advance();
  }

  finish(job: Job<unknown, R>): void {
    if (!this.#running.delete(job)) return;
    this.#advance();
    job.leave?.();
    job.letClose();
  }

  clear(): void {
    const jobs = [...this.#running, ...this.#queue.takeAll()];
    this.#running.clear();
    this.#worker.stop?.();
    this.#backlog.clear();
    for (const { letClose } of jobs) letClose();
  }

  get #hasPlace(): boolean {
    return this.#running.size < this.#concurrency;
  }

  /** Jobs with no source that run side by side, such as whole sessions, share no lane: each has its own to be held by. */
  #laneOf(source: Source | undefined): Lane | undefined {
    if (!source && this.#concurrency > 1) return undefined;
    let lane = this.#lanes.get(source ?? this);
    if (!lane) this.#lanes.set(source ?? this, (lane = new Lane(this.name, source)));
    return lane;
  }

  /** A loop, so that a long queue of work that ends at once does not recurse. */
  #advance(): void {
    if (this.#advancing) return;
    this.#advancing = true;
    while (this.#queue.length > 0 && this.#hasPlace && !this.subscriber.closed) {
      const job = this.#queue.shift();
      const { leave } = job;
      job.leave = undefined;
      this.#start(job);
      leave?.();
    }
    this.#advancing = false;
    if (this.#ended && this.#running.size + this.#queue.length === 0) this.subscriber.complete();
  }

  #start(job: Job<T, R>): void {
    this.#running.add(job);
    try {
      deliverFrom(job.origin, () => this.#worker.start(job));
    } catch (error) {
      this.subscriber.error(error);
    }
  }
}

/** A group or a window ends only when its source goes on or closes, so it must keep that from neither. */
function isPartOfSource(value: unknown): boolean {
  return (
    isObservable(value) &&
    ('key' in value ||
      value instanceof Subject ||
      (Reflect.get(value, 'source') instanceof Subject && !Reflect.get(value, 'operator')))
  );
}
