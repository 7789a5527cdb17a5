import type { Channel } from '../contracts/channel';
import { RxwireError, toError } from '../errors';
import { countDropped, factsOf } from '../session/control';
import { keep } from '../support/loans';
import { oneOf } from '../support/options';

/** What becomes of a pushed value while a session is unwritable. */
export type Overflow = 'queue' | 'drop' | 'latest' | 'abort';

export const OVERFLOW = oneOf('queue', 'drop', 'latest', 'abort');
export const OVERFLOW_OR_HOLD = oneOf('queue', 'hold', 'drop', 'latest', 'abort');

/** Writes values that cannot be told to wait, under an overflow policy. */
export class PushWriter<T> {
  readonly channel: Channel<T>;
  readonly #overflow: Overflow;
  #latest: { value: T } | undefined;
  #watching = false;

  constructor(channel: Channel<T>, overflow: Overflow = 'queue') {
    this.channel = channel;
    this.#overflow = overflow;
  }

  push(value: T): void {
    const { channel } = this;
    if (this.#latest) this.#drop();
    this.#latest = undefined;
    if (this.#overflow === 'queue' || channel.writable || !factsOf(channel).accepting) channel.write(value);
    else if (this.#overflow === 'drop') this.#drop();
    else if (this.#overflow === 'latest') this.#keep(value);
    else {
      const problem = `A value came with ${channel.queuedBytes} bytes queued, above highWaterMark`;
      channel.abort(new RxwireError('WRITE_OVERFLOW', `${problem}, and overflow is 'abort'`));
    }
  }

  /** Writes the value that is being kept back, if there is one. */
  flush(): void {
    const latest = this.#latest;
    this.#latest = undefined;
    try {
      if (latest) this.channel.write(latest.value);
    } catch (error) {
      factsOf(this.channel).reporter?.(error);
      this.channel.close(toError(error));
    }
  }

  cancel(): void {
    this.#latest = undefined;
  }

  #drop(): void {
    countDropped(this.channel);
  }

  #keep(value: T): void {
    this.#latest = { value: keep(value) };
    if (this.#watching) return;
    this.#watching = true;
    const complete = () => {
      this.#watching = false;
      this.flush();
    };
    this.channel.flushed().subscribe({ complete, error: () => undefined });
  }
}
