import { from, isObservable, type ObservableInput, type OperatorFunction } from 'rxjs';
import { awaiting } from '../support/awaiting';
import { isPromiseLike } from '../support/promise-like';
import { isPullable } from '../support/puller';
import { pulling } from './from-iterable';
import { withWorkers, type Crew } from './workers';

/** What `concatMap`, `mergeMap` and `delay` share: results go on in the order in which they come. */
export function flatten<T, R>(
  crew: Crew,
  project: (value: T, index: number) => ObservableInput<R>,
): OperatorFunction<T, R> {
  return withWorkers(crew, (subscriber) => ({
    start(job) {
      const work = project(job.value, job.index);
      const pulls = isPullable(work);
      const isReady = pulls && Symbol.iterator in work;
      if (subscriber.closed) return;
      if (isReady && job.lane) {
        job.emitAll(work, job.lane);
        job.done();
        return;
      }
      if (isObservable(work) && !crew.waits) job.mayBeEndless();
      else if (isPromiseLike<unknown>(work)) awaiting.listener?.();
      // With no lane, a pause in a synchronous iterable would let the results of other work overtake.
      job.follow(pulls && !isReady ? pulling(work) : from(work), {
        next: (result) => job.emit(result),
        error: (error) => subscriber.error(error),
        complete: () => job.done(),
      });
    },
  }));
}
