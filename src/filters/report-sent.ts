import type { Filter } from '../contracts/events';
import { builtIn } from '../pipeline/define-filter';
import { keep } from '../support/loans';

/**
 * Emits a `messageSent` event, with the value that was written, when each write made above this filter has
 * reached the operating system. That does not mean that the peer has it.
 *
 * @example
 * ```ts
 * session.pipe(lines(), reportSent(), ofType('messageSent'));
 * ```
 */
export function reportSent<In, Out>(): Filter<In, Out> {
  return builtIn<In, Out>('reportSent', (context) => {
    let unwatched: Out[] = [];
    // One watch for all the writes of a turn, since each watch ends a batch.
    const watch = () => {
      const messages = unwatched;
      if (messages.length === 0) return;
      unwatched = [];
      const complete = () => {
        for (const message of messages) context.signal({ type: 'messageSent', message });
      };
      context.channel.flushed().subscribe({ complete, error: () => undefined });
    };
    return {
      writeTakes: 'as beneath',
      write(message) {
        context.write(message);
        if (unwatched.push(keep(message)) === 1) context.run(watch);
      },
      finish(done) {
        watch();
        done();
      },
    };
  });
}
