import { Subscription, isObservable, take, type Observable } from 'rxjs';
import type { Channel } from '../contracts/channel';
import type { Filter } from '../contracts/events';
import { RxwireError } from '../errors';
import { builtIn } from '../pipeline/define-filter';
import { FUNCTION, checkOptions, checkValue, required } from '../support/options';
import { isPromiseLike } from '../support/promise-like';
import { warnOnce } from '../support/warn-once';
import { holdsReplies } from './reply-source';
import { RESPOND_RULES, Responder, type Job, type Reply, type RespondOptions } from './responder';

type Answer<Out> = Reply<Out> | void | Observable<Reply<Out> | void>;

/**
 * Answers each message with one reply, or none for undefined. The handler may also give a promise of it, or an
 * Observable, whose first value counts. Events pass through. Reads are held while `concurrency`
 * replies are pending. If the handler fails, so does the session, after the replies before it.
 *
 * @example
 * ```ts
 * session.pipe(lines(), respond(async (key) => (await store.get(key)) ?? 'not found'));
 * ```
 */
export function respond<In, Out>(
  handler: (message: In, channel: Channel<Out>) => Answer<Out> | PromiseLike<Answer<Out>>,
  options: RespondOptions = {},
): Filter<In, Out> {
  checkValue('respond', 'handler', handler, required(FUNCTION));
  checkOptions('respond', options, RESPOND_RULES);
  return builtIn<In, Out>('respond', (context) => new OneReply(context, options, handler));
}

const ABANDONED =
  'A reply of respond() was dropped, since its pipeline had completed or been unsubscribed; channel.close() waits for replies';

class OneReply<In, Out> extends Responder<In, Out, unknown> {
  #subscriptions: Subscription | undefined;

  override dispose(): void {
    super.dispose();
    this.#subscriptions?.unsubscribe();
  }

  protected answer(result: unknown): void {
    if (result === undefined) return;
    // Looking for a member that bytes lack is slow.
    const isPlain = typeof result !== 'object' || result instanceof Uint8Array;
    if (!isPlain && isPromiseLike(result)) {
      const job = this.begin();
      result.then((settled) => this.#take(settled, job), job.fail.bind(job));
    } else if (this.mustWait || (!isPlain && isObservable(result))) this.#take(result, this.begin());
    else this.context.channel.write(result as Out);
  }

  #take(result: unknown, job: Job): void {
    if (isObservable(result) && holdsReplies(result, this.context.channel)) this.#awaitFirst(result, job);
    else this.#reply(result, job);
  }

  #reply(reply: unknown, job: Job): void {
    if (reply !== undefined && this.abandoned) warnOnce(ABANDONED);
    job.whenDue(() => {
      if (reply !== undefined) this.context.channel.write(reply as Out);
      job.done();
    });
  }

  /** A second value that comes at once shows a mistake. A later one is not waited for. */
  #awaitFirst(source: Observable<unknown>, job: Job): void {
    if (this.disposed) return;
    const values: unknown[] = [];
    const subscription = new Subscription();
    let subscribing = true;
    const end = (outcome: () => void) => {
      if (subscription.closed) return;
      subscription.unsubscribe();
      outcome();
    };
    const reply = () => end(() => (values.length > 1 ? job.fail(tooMany()) : this.#reply(values[0], job)));
    const next = (value: unknown) => {
      values.push(value);
      if (!subscribing) reply();
    };
    const error = (thrown: unknown) => end(() => job.fail(thrown));
    (this.#subscriptions ??= new Subscription()).add(subscription);
    subscription.add(source.pipe(take(2)).subscribe({ next, error, complete: reply }));
    subscribing = false;
    if (values.length > 0) reply();
  }
}

function tooMany(): RxwireError {
  return new RxwireError('UNENCODABLE', "The Observable from respond's handler has several values; use respondMany");
}
