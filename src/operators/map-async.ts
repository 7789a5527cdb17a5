import {
  from,
  isObservable,
  of,
  type Observable,
  type OperatorFunction,
  type Subscriber,
  type Subscription,
} from 'rxjs';
import { awaiting } from '../support/awaiting';
import { Fifo } from '../support/fifo';
import { FUNCTION, LIMIT, checkOptions, checkValue, required } from '../support/options';
import { NOWHERE, deliverFrom } from '../support/origin';
import { isPromiseLike } from '../support/promise-like';
import { Backlog, overflow } from './backlog';
import { keepOpen, originOfResult } from './origins';
import { subscribeWithin } from './subscribe-within';
import { withWorkers, type Job, type Worker } from './workers';

/** Options of {@link mapAsync}. */
export interface MapAsyncOptions {
  /** How many values may be in work, or be waiting with their results for those before them. Default 1. */
  concurrency?: number;
}

type Work<T, R> = (value: T, signal: AbortSignal) => Observable<R> | PromiseLike<R> | R;

/**
 * Works on several values at once, and gives the results in the order of the values. A failure keeps its place in
 * that order too. `signal` fires when the result is no longer wanted. Sources are held as by `mergeMap`.
 *
 * @example
 * ```ts
 * session.pipe(lines(), inbound(mapAsync((url, signal) => fetch(url, { signal }), { concurrency: 4 })));
 * ```
 */
export function mapAsync<T, R>(
  work: (value: T, signal: AbortSignal) => Observable<R> | PromiseLike<R> | R,
  options: MapAsyncOptions = {},
): OperatorFunction<T, R> {
  checkValue('mapAsync', 'work', work, required(FUNCTION));
  checkOptions('mapAsync', options, { concurrency: LIMIT });
  return withWorkers(
    { caller: 'mapAsync', concurrency: options.concurrency ?? 1 },
    (subscriber) => new Line(subscriber, work),
  );
}

interface Turn {
  /** What the work has given before its turn. */
  readonly early: Fifo<() => void>;
  readonly job: Job<unknown>;
  /** Undefined once the work has ended. */
  controller: AbortController | undefined;
  subscription?: Subscription;
}

/** The jobs in work, oldest first. Only the oldest emits. */
class Line<T, R> implements Worker<T> {
  readonly #subscriber: Subscriber<R>;
  readonly #work: Work<T, R>;
  readonly #turns = new Fifo<Turn>();
  readonly #backlog = new Backlog(1);
  readonly #kept = new Set<() => void>();
  #failed = false;
  #advancing = false;

  constructor(subscriber: Subscriber<R>, work: Work<T, R>) {
    this.#subscriber = subscriber;
    this.#work = work;
  }

  start(job: Job<T>): void {
    if (this.#failed) return;
    const controller = new AbortController();
    const turn: Turn = { early: new Fifo(), job, controller };
    const complete = () => {
      turn.controller = undefined;
      this.#advance();
    };
    const error = (thrown: unknown) => {
      this.#failed = true;
      turn.early.push(() => this.#subscriber.error(thrown));
      complete();
    };
    this.#turns.push(turn);
    try {
      const results = resultsOf(this.#work(job.value, controller.signal), job);
      turn.subscription = subscribeWithin(this.#subscriber, results, {
        next: (result) => this.#take(result, turn),
        error,
        complete,
      });
    } catch (thrown) {
      error(thrown);
    }
  }

  stop(): void {
    for (const { controller, subscription } of this.#turns.takeAll()) {
      subscription?.unsubscribe();
      controller?.abort();
    }
    this.#backlog.clear();
    for (const letClose of this.#kept) letClose();
  }

  #take(result: R, turn: Turn): void {
    const origin = originOfResult(turn.job.origin);
    const emit = () => deliverFrom(origin, () => this.#subscriber.next(result));
    if (turn === this.#turns.peek() && turn.early.length === 0) {
      emit();
      return;
    }
    // A job's one result is what its place is for. Further ones are backlog, which holding its value's source would not stop.
    const isOwn = origin === turn.job.origin;
    const leave = isOwn && turn.early.length === 0 ? undefined : this.#backlog.add(isOwn ? NOWHERE : origin);
    const letClose = keepOpen(origin);
    this.#kept.add(letClose);
    turn.early.push(() => {
      emit();
      this.#kept.delete(letClose);
      leave?.();
      letClose();
    });
    if (this.#backlog.overflows) this.#subscriber.error(overflow('mapAsync'));
  }

  #advance(): void {
    if (this.#advancing) return;
    this.#advancing = true;
    for (let turn; (turn = this.#turns.peek());) {
      while (turn.early.length > 0) turn.early.shift()();
      if (turn.controller || this.#subscriber.closed) break;
      this.#turns.shift().job.done();
    }
    this.#advancing = false;
  }
}

function resultsOf<R>(outcome: Observable<R> | PromiseLike<R> | R, job: Job<unknown>): Observable<R> {
  if (isObservable(outcome)) {
    job.mayBeEndless();
    return outcome;
  }
  if (!isPromiseLike(outcome)) return of(outcome);
  awaiting.listener?.();
  return from(outcome);
}
