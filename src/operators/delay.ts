import { asyncScheduler, map, timer, type MonoTypeOperatorFunction, type SchedulerLike } from 'rxjs';
import { checkValue, required, rule } from '../support/options';
import { flatten } from './flatten';

const DUE = required(rule('milliseconds or a Date', (due) => typeof due === 'number' || due instanceof Date));

/**
 * RxJS's `delay`, but a source is held while 1,024 of its values wait. The session that a value came from stays
 * open meanwhile.
 *
 * @example
 * ```ts
 * session.pipe(lines(), inbound(delay(200)));
 * ```
 */
export function delay<T>(due: number | Date, scheduler: SchedulerLike = asyncScheduler): MonoTypeOperatorFunction<T> {
  checkValue('delay', 'due', due, DUE);
  const wait = timer(due, scheduler);
  return flatten({ caller: 'delay', concurrency: Infinity, waits: true }, (value) => wait.pipe(map(() => value)));
}
