import { from, isObservable, type ObservableInput, type OperatorFunction } from 'rxjs';
import { awaiting } from '../support/awaiting';
import { deliverFrom } from '../support/origin';
import { isPromiseLike } from '../support/promise-like';
import { isPullable } from '../support/puller';
import { pulling } from './from-iterable';
import { originOfResult } from './origins';
import { subscribeWithin } from './subscribe-within';
import { withWorkers, type Crew } from './workers';

/** What `concatMap`, `mergeMap` and `delay` share: results go on as they come, with the origin of their value. */
export function flatten<T, R>(
  crew: Crew,
  project: (value: T, index: number) => ObservableInput<R>,
): OperatorFunction<T, R> {
  return withWorkers(crew, (subscriber) => ({
    start(job) {
      const work = project(job.value, job.index);
      if (subscriber.closed) return;
      if (isObservable(work) && !crew.waits) job.mayBeEndless();
      else if (isPromiseLike<unknown>(work)) awaiting.listener?.();
      subscribeWithin(subscriber, mayPause(work, crew) ? pulling(work) : from(work), {
        next: (result) => deliverFrom(originOfResult(job.origin), () => subscriber.next(result)),
        error: (error) => subscriber.error(error),
        complete: () => job.done(),
      });
    },
  }));
}

/** Beside other work, a pause in a synchronous iterable would change the order of the results. */
function mayPause(work: unknown, { concurrency }: Crew): boolean {
  return isPullable(work) && (concurrency === 1 || !(Symbol.iterator in Object(work)));
}
