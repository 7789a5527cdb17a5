import { Observable, type OperatorFunction } from 'rxjs';
import type { SessionEvent } from '../contracts/events';
import { link } from '../support/link';

/**
 * Keeps only the received messages, without their events.
 *
 * @example
 * ```ts
 * connectTcp({ port: 7000 }).pipe(lines(), messages()).subscribe((line) => console.log(line));
 * ```
 */
export function messages<In, Out>(): OperatorFunction<SessionEvent<In, Out>, In> {
  return (source) =>
    new Observable((subscriber) => {
      const next = (event: SessionEvent<In, Out>) => {
        if (event.type === 'messageReceived') subscriber.next(event.message);
      };
      link(
        source,
        { next, error: subscriber.error.bind(subscriber), complete: subscriber.complete.bind(subscriber) },
        subscriber,
      );
    });
}
