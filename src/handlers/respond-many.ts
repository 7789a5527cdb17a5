import { from, mergeAll, type Observable, type ObservableInput } from 'rxjs';
import type { Data } from '../bytes/data';
import type { Channel } from '../contracts/channel';
import type { Filter, SessionEvent } from '../contracts/events';
import type { FilterContext } from '../contracts/filter';
import { builtIn } from '../pipeline/define-filter';
import { factsOf } from '../session/control';
import { FUNCTION, checkOptions, checkValue, required } from '../support/options';
import { isPromiseLike } from '../support/promise-like';
import { keepErrors } from '../support/puller';
import type { Timer } from '../support/time';
import { Pump } from './pump';
import { OVERFLOW_OR_HOLD, type Overflow } from './push-writer';
import { holdsReplies } from './reply-source';
import { RESPOND_RULES, Responder, type Job, type Reply, type RespondOptions } from './responder';
import { limitSilence } from './silence-limit';

/** Options of {@link respondMany}. */
export interface RespondManyOptions extends RespondOptions {
  /** What becomes of a value that an Observable pushes while the session is unwritable, as for `transmit`. */
  overflow?: Overflow | 'hold';
}

/** What a promise may hold. An array counts only where it can't be a message itself; elsewhere give its `values()`. */
type Replies<Out> =
  | Observable<Reply<Out>>
  | AsyncIterable<Reply<Out>>
  | IterableIterator<Reply<Out>>
  | ([Out] extends [Data] ? Iterable<Reply<Out>> : never);

/**
 * Answers each message with any number of replies. Iterables and streams are pulled as the write queue drains;
 * a pushed Observable is written as it emits. A promise may hold either, or one reply. With `ordered`,
 * a source is started when those before it have ended.
 * A graceful close waits for replies in progress, so end an endless one yourself, or abort.
 *
 * @example
 * ```ts
 * session.pipe(lines(), respondMany((table) => database.rows(table)));
 * ```
 */
export function respondMany<In, Out>(
  handler: (
    message: In,
    channel: Channel<Out>,
  ) => ObservableInput<Reply<Out>> | PromiseLike<Reply<Out> | Replies<NoInfer<Out>>>,
  options: RespondManyOptions = {},
): Filter<In, Out> {
  checkValue('respondMany', 'handler', handler, required(FUNCTION));
  checkOptions('respondMany', options, { ...RESPOND_RULES, overflow: OVERFLOW_OR_HOLD });
  return builtIn<In, Out>(
    'respondMany',
    (context) =>
      new ManyReplies(context, options, handler as (message: In, channel: Channel<Out>) => ObservableInput<Out>),
  );
}

class ManyReplies<In, Out> extends Responder<In, Out, ObservableInput<Out>> {
  readonly #pumps = new Set<Pump<Out>>();
  #peerEnded = false;
  #silence: Timer | undefined;
  readonly #overflow: RespondManyOptions['overflow'];

  constructor(
    context: FilterContext<Out, In>,
    options: RespondManyOptions,
    handler: (message: In, channel: Channel<Out>) => ObservableInput<Out>,
  ) {
    super(context, options, handler);
    this.#overflow = options.overflow;
  }

  override event(event: SessionEvent<In, Out>): void {
    if (event.type === 'writabilityChanged') for (const pump of this.#pumps) pump.writabilityChanged();
    else super.event(event);
  }

  peerEnded(): void {
    this.#peerEnded = true;
    this.#watchSilence();
  }

  removing(): void {
    for (const pump of this.#pumps) pump.resume();
  }

  override finish(done: () => void): void {
    super.finish(done);
    for (const pump of this.#pumps) pump.resume();
  }

  override dispose(): void {
    super.dispose();
    for (const pump of this.#pumps) pump.stop();
  }

  protected answer(source: ObservableInput<Out>): void {
    const job = this.begin();
    const pump = isPromiseLike<unknown>(source) ? this.#addPromised(source, job) : this.#add(source, job);
    job.whenDue(pump.start.bind(pump));
    this.#watchSilence();
  }

  #add(source: ObservableInput<Out>, job: Pick<Job, 'done' | 'fail'>): Pump<Out> {
    const pump: Pump<Out> = new Pump(source, this.context, {
      overflow: this.#overflow,
      done: () => {
        this.#pumps.delete(pump);
        this.#watchSilence();
        job.done();
      },
      failed: (error) => {
        this.#pumps.delete(pump);
        job.fail(error);
      },
    });
    this.#pumps.add(pump);
    return pump;
  }

  /** One pump waits for the promise, and hands over to another if that holds the replies. */
  #addPromised(promise: PromiseLike<unknown>, job: Job): Pump<Out> {
    let second: Pump<Out> | undefined;
    let over = false;
    const replies = Promise.resolve(promise).then((value) => {
      if (!holdsReplies(value, this.context.channel)) return [value as Out];
      second = this.#add(value as ObservableInput<Out>, job);
      if ((over || this.disposed) && this.#pumps.delete(second)) second.stop();
      return [];
    });
    const done = () => {
      over = true;
      if (second) second.start();
      else job.done();
    };
    keepErrors(replies);
    return this.#add(from(replies).pipe(mergeAll()), { ...job, done });
  }

  #watchSilence(): void {
    if (this.#pumps.size === 0) this.#silence?.cancel();
    else if (this.#peerEnded && !this.#silence?.running) {
      const { closeTimeoutMs } = factsOf(this.context.channel).limits;
      (this.#silence ??= limitSilence(this.context, () => this.#pumps.forEach((pump) => pump.abandon()))).start(
        closeTimeoutMs,
      );
    }
  }
}
