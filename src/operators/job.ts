import type { Observable, Observer, Subscriber, Subscription } from 'rxjs';
import { printError } from '../errors';
import { deliverFrom, type Origin } from '../support/origin';
import { refuse, type Backlog } from './backlog';
import type { Lane } from './lane';
import { keepOpen, originOfResult } from './origins';
import { subscribeWithin } from './subscribe-within';

/** What the jobs of one subscription share. */
export interface Workshop<R> {
  readonly name: string;
  readonly subscriber: Subscriber<R>;
  /** The results that wait, beyond each job's first. */
  readonly results: Backlog;
  /** Frees the job's place. */
  finish(job: Job<unknown, R>): void;
}

/** One value on its way through an operator, until its last result has gone on. Its sessions stay open meanwhile. */
export class Job<T, R> {
  /** Ends its count in the backlog that it is in. */
  leave: (() => void) | undefined;
  letClose: () => void;
  /** The subscription to its work, and what follows the end of that. */
  #work: { subscription: Subscription; complete(): void } | undefined;
  #waiting = 0;
  #afterwards: (() => void) | undefined;

  /** Without a `lane`, results go on as they come. */
  constructor(
    readonly value: T,
    readonly index: number,
    readonly origin: Origin,
    readonly lane: Lane | undefined,
    private readonly shop: Workshop<R>,
  ) {
    this.letClose = keepOpen(origin, shop);
  }

  /** Says that the work is an Observable, which may never end. */
  mayBeEndless(): void {
    const firm = this.letClose;
    this.letClose = keepOpen(this.origin, this.shop, true);
    firm();
  }

  follow(work: Observable<R>, observer: Observer<R>): void {
    const add = (subscription: Subscription) => {
      this.#work = { subscription, complete: observer.complete };
      this.shop.subscriber.add(subscription);
    };
    subscribeWithin({ add }, work, observer);
  }

  stop(): void {
    this.#work?.subscription.unsubscribe();
  }

  /** Passes on a result, by default the one that the work is delivering. */
  emit(result: R, origin = originOfResult(this.origin)): void {
    if (!this.lane || this.lane.free) {
      this.#deliver(result, origin);
      return;
    }
    const taken = this.keep(origin, this.#waiting === 0);
    if (!taken) return;
    this.#queue(this.lane, () => {
      this.#deliver(result, origin);
      taken();
      return true;
    });
  }

  /** Passes on the results in `results`, as the lane takes them, and ahead of later ones. */
  emitAll(results: Iterable<R>, lane: Lane): void {
    const { subscriber } = this.shop;
    const iterator = results[Symbol.iterator]();
    this.#queue(lane, () => {
      try {
        const next = subscriber.closed ? undefined : iterator.next();
        if (!next) iterator.return?.();
        else if (!next.done) this.#deliver(next.value, this.origin);
        return !next || next.done === true;
      } catch (error) {
        if (subscriber.closed) printError(error);
        subscriber.error(error);
        return true;
      }
    });
  }

  /**
   * Counts a result that must wait, and returns what ends that; or undefined if it is one too many. A job's `first`
   * is what its place is for, and holds nothing: the source of its work may owe another job a reply.
   */
  keep(origin: Origin, first: boolean): (() => void) | undefined {
    const { name, subscriber, results } = this.shop;
    // Results that nothing can stop count against their value's source.
    const leave = first
      ? () => undefined
      : results.add({ ...origin, source: origin.source ?? this.origin.source }, this.lane ?? this.shop);
    if (!leave) {
      refuse(name, this.origin, subscriber);
      this.stop();
      this.#work?.complete();
      return undefined;
    }
    const letClose = keepOpen(origin, this.shop);
    return () => {
      leave();
      letClose();
    };
  }

  get resultsWait(): boolean {
    return this.#waiting > 0;
  }

  /** Runs `task` when the results so far have gone on. */
  afterResults(task: () => void): void {
    if (this.#waiting === 0) task();
    else this.#afterwards = task;
  }

  done(): void {
    this.afterResults(() => this.shop.finish(this));
  }

  #queue(lane: Lane, step: () => boolean): void {
    this.#waiting++;
    lane.push(() => {
      if (!step()) return false;
      if (--this.#waiting === 0) this.#afterwards?.();
      return true;
    });
  }

  #deliver(result: R, origin: Origin): void {
    const from = this.lane ? { source: this.lane.valve, lives: origin.lives } : origin;
    deliverFrom(from, () => this.shop.subscriber.next(result));
  }
}
