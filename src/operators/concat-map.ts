import type { ObservableInput, ObservedValueOf, OperatorFunction } from 'rxjs';
import { FUNCTION, checkValue, required, rule } from '../support/options';
import { flatten } from './flatten';

const LEFT_OUT = rule('left out; use map inside project', () => false);

/**
 * RxJS's `concatMap`, but a value that must wait holds its source until its turn. The session that it came from
 * stays open until the work is done.
 *
 * @example
 * ```ts
 * session.pipe(lines(), messages(), concatMap((line) => store.get(line))).subscribe();
 * ```
 */
export function concatMap<T, O extends ObservableInput<unknown>>(
  project: (value: T, index: number) => O,
): OperatorFunction<T, ObservedValueOf<O>>;
export function concatMap<T, R>(
  project: (value: T, index: number) => ObservableInput<R>,
  resultSelector?: unknown,
): OperatorFunction<T, R> {
  checkValue('concatMap', 'project', project, required(FUNCTION));
  checkValue('concatMap', 'the deprecated resultSelector', resultSelector, LEFT_OUT);
  return flatten({ caller: 'concatMap', concurrency: 1 }, project);
}
