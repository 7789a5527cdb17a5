import type { ObservableInput, ObservedValueOf, OperatorFunction } from 'rxjs';
import { FUNCTION, LIMIT, checkValue, required, rule } from '../support/options';
import { flatten } from './flatten';

const LEFT_OUT = rule('left out; give concurrent second', () => false);

/**
 * RxJS's `mergeMap`, but a value that must wait holds its source until its turn. Without `concurrent`, a source is
 * held while 1,024 of its values are being worked on. The session that a value came from stays open meanwhile.
 *
 * @example
 * ```ts
 * session.pipe(lines(), messages(), mergeMap((line) => store.get(line), 8)).subscribe();
 * ```
 */
export function mergeMap<T, O extends ObservableInput<unknown>>(
  project: (value: T, index: number) => O,
  concurrent?: number,
): OperatorFunction<T, ObservedValueOf<O>>;
export function mergeMap<T, R>(
  project: (value: T, index: number) => ObservableInput<R>,
  concurrent = Infinity,
  third?: unknown,
): OperatorFunction<T, R> {
  checkValue('mergeMap', 'project', project, required(FUNCTION));
  checkValue('mergeMap', 'concurrent', concurrent, LIMIT);
  checkValue('mergeMap', 'the deprecated third argument', third, LEFT_OUT);
  return flatten({ caller: 'mergeMap', concurrency: concurrent }, project);
}
