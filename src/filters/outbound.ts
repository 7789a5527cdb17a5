import { Subject, type OperatorFunction } from 'rxjs';
import type { Filter } from '../contracts/events';
import { builtIn } from '../pipeline/define-filter';
import { FUNCTION, checkValue, required } from '../support/options';
import { currentOrigin, deliverFrom } from '../support/origin';

/**
 * Lifts an RxJS operator onto the written messages. Closing completes its source and waits for its last value.
 * If it completes early, the output ends. If it errors, the session fails, which `reconnect` retries.
 * What the operator keeps inside itself is not counted as queued.
 *
 * @example
 * ```ts
 * session.pipe(lines(), outbound(map((n: number) => `${n}`)));
 * ```
 */
export function outbound<In, Out, NextOut>(operator: OperatorFunction<NextOut, Out>): Filter<In, Out, In, NextOut> {
  checkValue('outbound', 'operator', operator, required(FUNCTION));
  return builtIn<In, Out, In, NextOut>('outbound', (context) => {
    const output = new Subject<NextOut>();
    let completed = false;
    let onComplete: (() => void) | undefined;
    // What an encoder beneath refuses during a write goes back to the writer.
    let refusals: unknown[] | undefined;
    const subscription = operator(output).subscribe({
      next(message) {
        try {
          // Outside a write, nothing else checks the queue's cap.
          if (refusals || context.admitWrite()) context.write(message);
        } catch (error) {
          if (refusals) refusals.push(error);
          else context.fault(error);
        }
      },
      error(error) {
        completed = true;
        context.fault(error);
        onComplete?.();
      },
      complete() {
        completed = true;
        if (onComplete) onComplete();
        else context.run(context.channel.end.bind(context.channel));
      },
    });
    return {
      write(message) {
        const outer = refusals;
        const own: unknown[] = (refusals = []);
        // No close need be put off for it: that completes the operator, and waits for its last value.
        deliverFrom({ source: currentOrigin().source, lives: [] }, () => output.next(message));
        refusals = outer;
        if (own.length > 0) throw own[0];
      },
      finishOnUnsubscribe: true,
      finish(done) {
        onComplete = done;
        if (completed) done();
        else output.complete();
      },
      dispose: subscription.unsubscribe.bind(subscription),
    };
  });
}
