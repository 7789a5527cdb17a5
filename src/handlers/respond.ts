import type { Channel } from '../contracts/channel';
import type { Filter } from '../contracts/events';
import { defineFilter } from '../pipeline/define-filter';
import { FUNCTION, checkValue, required } from '../support/options';
import { isPromiseLike } from '../support/promise-like';
import { warnOnce } from '../support/warn-once';
import { Responder, checkRespondOptions, type Reply, type RespondOptions } from './responder';

/**
 * Answers each message with one reply, or none for undefined. Events pass through. Reads are held while
 * `concurrency` replies are pending. If the handler fails, so does the session, after the replies before it.
 *
 * @example
 * ```ts
 * session.pipe(lines(), respond(async (key) => (await store.get(key)) ?? 'not found'));
 * ```
 */
export function respond<In, Out>(
  handler: (message: In, channel: Channel<Out>) => Reply<Out> | void | PromiseLike<Reply<Out> | void>,
  options: RespondOptions = {},
): Filter<In, Out> {
  checkValue('respond', 'handler', handler, required(FUNCTION));
  checkRespondOptions('respond', options);
  return defineFilter<In, Out>((context) => new OneReply(context, options, handler));
}

const ABANDONED =
  'A reply of respond() was dropped, since its pipeline had completed or been unsubscribed; channel.close() waits for replies';

class OneReply<In, Out> extends Responder<In, Out, unknown> {
  protected answer(result: unknown): void {
    if (!isPromiseLike(result)) {
      if (result === undefined) return;
      if (!this.mustWait) {
        this.context.channel.write(result as Out);
        return;
      }
    }
    const job = this.begin();
    const resolve = (reply: unknown) => {
      if (reply !== undefined && this.abandoned) warnOnce(ABANDONED);
      job.whenDue(() => {
        if (reply !== undefined) this.context.channel.write(reply as Out);
        job.done();
      });
    };
    if (isPromiseLike(result)) result.then(resolve, job.fail.bind(job));
    else resolve(result);
  }
}
