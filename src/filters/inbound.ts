import { Subject, type OperatorFunction, type Subscription } from 'rxjs';
import type { Filter } from '../contracts/events';
import { builtIn } from '../pipeline/define-filter';
import { Gate } from '../support/gate';
import { FUNCTION, checkValue, required } from '../support/options';
import { comesFromOperator } from '../support/origin';

/**
 * Lifts an RxJS operator onto the received messages. Its source completes when the peer stops sending or sends
 * bad input, and that event follows its last value. If it completes early, as `take` does, the session closes.
 * If it errors, the session fails, which `reconnect` retries.
 * RxJS's `concatMap` and its like queue without limit; those of `rxwire/operators` hold the session.
 *
 * @example
 * ```ts
 * session.pipe(lines(), inbound(map(Number)));
 * ```
 */
export function inbound<In, Out, NextIn>(operator: OperatorFunction<In, NextIn>): Filter<In, Out, NextIn, Out> {
  checkValue('inbound', 'operator', operator, required(FUNCTION));
  return builtIn<In, Out, NextIn>('inbound', (context) => {
    const subject = new Subject<In>();
    let subscription: Subscription | undefined;
    const gate = new Gate();
    let completed = false;
    let onComplete: (() => void) | undefined;
    const closeWhenDelivered = () => {
      if (completed && !onComplete && !context.readsHeld) context.channel.close();
    };
    const complete = () => {
      completed = true;
      onComplete?.();
      context.run(closeWhenDelivered);
    };
    const error = (thrown: unknown) => {
      context.fault(thrown);
      complete();
    };
    const next = (message: NextIn) => {
      context.emit(message);
      if (context.readsHeld && context.channel.state === 'open' && comesFromOperator())
        gate.shut({ name: 'inbound', waitsFor: context.channel });
    };
    // Not before `opened` has gone up, since the operator may emit at once.
    const input = () => {
      subscription ??= operator(subject).subscribe({ next, error, complete });
      return subject;
    };
    const drain = (done: () => void) => {
      onComplete = done;
      if (completed) done();
      else input().complete();
    };
    return {
      event({ type }) {
        if (type === 'opened') context.run(input);
      },
      message: (message) => input().next(message),
      resume() {
        gate.open();
        closeWhenDelivered();
      },
      closing: () => gate.open(),
      inputClosed: drain,
      exceptionCaught: (caught, done) => (caught === context.failure ? drain(done) : done()),
      // There is no other way to empty an operator.
      discardUnread() {
        subscription?.unsubscribe();
        subscription = undefined;
        gate.open();
      },
      dispose() {
        subscription?.unsubscribe();
        gate.open();
      },
    };
  });
}
