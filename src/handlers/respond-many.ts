import type { ObservableInput } from 'rxjs';
import type { Channel } from '../contracts/channel';
import type { Filter, SessionEvent } from '../contracts/events';
import { defineFilter } from '../pipeline/define-filter';
import { factsOf } from '../session/control';
import { FUNCTION, checkValue, required } from '../support/options';
import type { Timer } from '../support/time';
import { Pump } from './pump';
import { Responder, checkRespondOptions, type Reply, type RespondOptions } from './responder';
import { limitSilence } from './silence-limit';

/**
 * Answers each message with any number of replies. Iterables and streams are pulled as the write queue drains;
 * a pushed Observable is written as it emits. With `ordered`, a source is started when those before it have ended.
 * A graceful close waits for replies in progress, so end an endless one yourself, or abort.
 *
 * @example
 * ```ts
 * session.pipe(lines(), respondMany((table) => database.rows(table)));
 * ```
 */
export function respondMany<In, Out>(
  handler: (message: In, channel: Channel<Out>) => ObservableInput<Reply<Out>>,
  options: RespondOptions = {},
): Filter<In, Out> {
  checkValue('respondMany', 'handler', handler, required(FUNCTION));
  checkRespondOptions('respondMany', options);
  return defineFilter<In, Out>(
    (context) =>
      new ManyReplies(context, options, handler as (message: In, channel: Channel<Out>) => ObservableInput<Out>),
  );
}

class ManyReplies<In, Out> extends Responder<In, Out, ObservableInput<Out>> {
  readonly #pumps = new Set<Pump<Out>>();
  #peerEnded = false;
  #silence: Timer | undefined;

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
    const pump: Pump<Out> = new Pump(source, this.context, {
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
    job.whenDue(pump.start.bind(pump));
    this.#watchSilence();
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
