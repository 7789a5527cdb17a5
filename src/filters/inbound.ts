import { Subject, type OperatorFunction } from 'rxjs';
import { FUNCTION, checkValue, required } from '../options';
import { defineFilter } from '../session/define-filter';
import type { Filter } from '../session/events';

/**
 * Lifts an RxJS operator onto the received messages. Its source completes when the peer stops sending, and
 * `inputClosed` follows its last value. If it completes early, as `take` does, the session closes.
 *
 * @example
 * ```ts
 * session.pipe(lines(), inbound(map(Number)));
 * ```
 */
export function inbound<In, Out, NextIn>(operator: OperatorFunction<In, NextIn>): Filter<In, Out, NextIn, Out> {
  checkValue('inbound', 'operator', operator, required(FUNCTION));
  return defineFilter<In, Out, NextIn>((context) => {
    let input = new Subject<In>();
    let completed = false;
    let onComplete: (() => void) | undefined;
    let releaseClose: (() => void) | undefined;
    const closeWhenDelivered = () => {
      if (completed && !onComplete && !context.readsHeld) context.channel.close();
    };
    const settle = () => {
      completed = true;
      onComplete?.();
      context.run(() => {
        releaseClose?.();
        closeWhenDelivered();
      });
    };
    const subscribe = () =>
      operator(input).subscribe({
        next: context.emit.bind(context),
        error(error) {
          context.fault(error);
          settle();
        },
        complete: settle,
      });
    let subscription = subscribe();
    return {
      message: (message) => input.next(message),
      // There is no other way to empty an operator.
      discardUnread() {
        subscription.unsubscribe();
        input = new Subject();
        subscription = subscribe();
      },
      resume: closeWhenDelivered,
      inputClosed(done) {
        onComplete = done;
        if (completed) done();
        else input.complete();
      },
      // The messages that came before bad input are still delivered.
      closing(error) {
        if (!error || completed) return;
        releaseClose = context.hold('close');
        input.complete();
      },
      dispose: () => subscription.unsubscribe(),
    };
  });
}
