import { Subscription } from 'rxjs';
import { keepAll } from '../support/loans';
import { currentOrigin, deliverFrom } from '../support/origin';
import { keepOpen } from './origins';

/** What {@link holdSource} gives. Unsubscribing ends the hold. */
export interface SourceHold extends Subscription {
  /** False if the value has no source that can be held, so that more may come at any rate. */
  readonly held: boolean;
  /** Runs `emit` as that source's delivery, so that the operators further on can hold it too. */
  deliver(emit: () => void): void;
}

/**
 * Stops whatever is delivering the present value, and keeps its session open for a reply. Call it while the value
 * is being delivered: before any `await` or timer. `owner` is what `explain` and timeout errors call the hold.
 *
 * @example
 * ```ts
 * const afterPause = <T>(value: T) =>
 *   new Observable<T>((subscriber) => {
 *     const hold = holdSource();
 *     subscriber.add(hold);
 *     return timer(10).subscribe(() => {
 *       hold.deliver(() => subscriber.next(value));
 *       subscriber.complete();
 *     });
 *   });
 * ```
 */
export function holdSource(owner = 'holdSource()'): SourceHold {
  const by = { name: owner };
  const origin = currentOrigin();
  keepAll();
  const hold = new Subscription(origin.source?.holdReads(by));
  hold.add(keepOpen(origin, by));
  return Object.assign(hold, {
    held: origin.source !== undefined,
    deliver: (emit: () => void) => deliverFrom(origin, emit),
  });
}
