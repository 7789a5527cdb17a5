import { from, isObservable, of, type Observable, type OperatorFunction, type Subscriber } from 'rxjs';
import { awaiting } from '../support/awaiting';
import { Fifo } from '../support/fifo';
import { keepAll } from '../support/loans';
import { FUNCTION, LIMIT, checkOptions, checkValue, required } from '../support/options';
import { isPromiseLike } from '../support/promise-like';
import type { Job } from './job';
import { originOfResult } from './origins';
import { withWorkers, type Worker } from './workers';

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

interface Turn<R> {
  readonly job: Job<unknown, R>;
  /** What the work has given before its turn. */
  readonly early: Fifo<() => void>;
  /** Undefined once the work has ended. */
  controller: AbortController | undefined;
  failure?: { error: unknown };
}

/** The jobs in work, oldest first. Only the oldest emits, and it stays the oldest until its results have gone on. */
class Line<T, R> implements Worker<T, R> {
  readonly #subscriber: Subscriber<R>;
  readonly #work: Work<T, R>;
  readonly #turns = new Fifo<Turn<R>>();
  #failed = false;
  #advancing = false;

  constructor(subscriber: Subscriber<R>, work: Work<T, R>) {
    this.#subscriber = subscriber;
    this.#work = work;
  }

  start(job: Job<T, R>): void {
    if (this.#failed) return;
    const controller = new AbortController();
    const turn: Turn<R> = { early: new Fifo(), job, controller };
    const complete = () => {
      turn.controller = undefined;
      this.#advance();
    };
    const error = (thrown: unknown) => {
      this.#failed = true;
      turn.failure = { error: thrown };
      complete();
    };
    this.#turns.push(turn);
    try {
      const results = resultsOf(this.#work(job.value, controller.signal), job);
      job.follow(results, { next: (result) => this.#take(result, turn), error, complete });
    } catch (thrown) {
      error(thrown);
    }
  }

  stop(): void {
    for (const { job, controller, early } of this.#turns.takeAll()) {
      job.stop();
      controller?.abort();
      for (const letGo of early.takeAll()) letGo();
    }
  }

  #take(result: R, turn: Turn<R>): void {
    const { job, early } = turn;
    const origin = originOfResult(job.origin);
    if (turn === this.#turns.peek() && early.length === 0) {
      job.emit(result, origin);
      return;
    }
    const taken = job.keep(origin, early.length === 0);
    if (!taken) return;
    keepAll();
    early.push(() => {
      if (!this.#subscriber.closed) job.emit(result, origin);
      taken();
    });
  }

  /** A loop, so that many finished jobs behind a slow one do not recurse. */
  #advance(): void {
    if (this.#advancing) return;
    this.#advancing = true;
    for (let turn; (turn = this.#turns.peek());) {
      while (turn.early.length > 0) turn.early.shift()();
      if (turn.controller || this.#subscriber.closed) break;
      if (turn.job.resultsWait) {
        turn.job.afterResults(() => this.#advance());
        break;
      }
      if (turn.failure) this.#subscriber.error(turn.failure.error);
      else this.#turns.shift().job.done();
    }
    this.#advancing = false;
  }
}

function resultsOf<R>(outcome: Observable<R> | PromiseLike<R> | R, job: Job<unknown, R>): Observable<R> {
  if (isObservable(outcome)) {
    job.mayBeEndless();
    return outcome;
  }
  if (!isPromiseLike(outcome)) return of(outcome);
  awaiting.listener?.();
  return from(outcome);
}
