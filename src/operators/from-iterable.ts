import { Observable, type ObservableInput } from 'rxjs';
import { RxwireError, printError } from '../errors';
import { awaiting } from '../support/awaiting';
import { checkValue, required, rule } from '../support/options';
import { Valve, deliverFrom } from '../support/origin';
import { isOneShot, isPullable, keepErrors, pullerOf } from '../support/puller';

const PULLABLE = required(rule('an iterable, an async iterable or a stream', isPullable));

/**
 * The values of an iterable, an async iterable or a stream, pulled only while nothing downstream holds them.
 * Unsubscribing frees the source. A stream or a generator can be read once; for more, make it inside `defer`.
 *
 * @example
 * ```ts
 * fromIterable(database.rows('orders')).pipe(concatMap((row) => store.get(row))).subscribe();
 * ```
 */
export function fromIterable<T>(source: Iterable<T> | AsyncIterable<T> | ReadableStream<T>): Observable<T> {
  checkValue('fromIterable', 'source', source, PULLABLE);
  keepErrors(source);
  let used = false;
  return new Observable((subscriber) => {
    if (used) throw new RxwireError('INVALID_STATE', "fromIterable's source has been read; make it inside defer()");
    used = isOneShot(source);
    pulling(source as ObservableInput<T>).subscribe(subscriber);
  });
}

export function pulling<T>(source: ObservableInput<T>): Observable<T> {
  return new Observable((subscriber) => {
    const puller = pullerOf(source);
    const valve = new Valve(() => pull());
    const origin = { source: valve, lives: [] };
    let state = 'idle' as 'idle' | 'awaiting' | 'delivering' | 'over';

    function take(result: IteratorResult<T>): void {
      state = result.done ? 'over' : 'delivering';
      if (result.done) subscriber.complete();
      else deliverFrom(origin, () => subscriber.next(result.value));
      if (state === 'delivering') state = 'idle';
    }

    function fail(error: unknown): void {
      state = 'over';
      subscriber.error(error);
    }

    function pull(first?: IteratorResult<T>): void {
      try {
        if (first) take(first);
        while (state === 'idle' && valve.holds === 0 && !subscriber.closed) {
          state = 'awaiting';
          const result = puller.next();
          if (!('then' in result)) take(result);
          else {
            awaiting.listener?.();
            result.then(pull, fail);
          }
        }
      } catch (error) {
        fail(error);
      }
    }

    subscriber.add(() => {
      if (state === 'over') return;
      // A stream that we destroy rejects its pending read, which is no fault.
      const report = state === 'awaiting' ? () => undefined : printError;
      const stopped = puller.stop();
      if (stopped instanceof Promise) stopped.catch(report);
    });
    pull();
  });
}
