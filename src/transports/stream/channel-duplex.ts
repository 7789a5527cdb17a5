import { Duplex } from 'node:stream';
import type { Data } from '../../bytes/data';
import type { Channel } from '../../contracts/channel';
import type { SessionEvent } from '../../contracts/events';
import { RxwireError, toError } from '../../errors';
import { BATCH_BYTES } from '../../queues/write-queue';
import { STREAM, takesWrites } from '../../session/control';
import { keep } from '../../support/loans';

type Callback = (error?: Error | null) => void;

/** A Node.js stream on a session, whose events it is given through `consume`. */
export class ChannelDuplex extends Duplex {
  inputEnded = false;
  #channel: Channel<Data> | undefined;
  #releaseReads: (() => void) | undefined;
  #releaseClose: (() => void) | undefined;
  #waiting: (() => void) | undefined;

  readonly #onDestroy: ((channel: Channel<Data>, error: Error | null) => void) | undefined;

  constructor(onDestroy?: (channel: Channel<Data>, error: Error | null) => void) {
    super();
    this.#onDestroy = onDestroy;
  }

  consume(event: SessionEvent<Data, Data>): void {
    if (this.destroyed) return;
    if (event.type === 'messageReceived') {
      if (event.message.length > 0 && !this.push(keep(event.message)))
        this.#releaseReads ??= event.channel.hold('reads', STREAM);
    } else if (event.type === 'inputClosed') {
      if (!this.writableFinished) this.#releaseClose ??= event.channel.hold('close', STREAM);
      this.#endInput();
    } else if (event.type === 'closed') {
      if (event.error) this.destroy(event.error);
      else this.#endInput();
    }
    if (this.#channel) return;
    this.#channel = event.channel;
    this.#waiting?.();
  }

  override _read(): void {
    const release = this.#releaseReads;
    this.#releaseReads = undefined;
    release?.();
  }

  override _writev(chunks: { chunk: Uint8Array }[], callback: Callback): void {
    const pieces = chunks.flatMap(({ chunk }) => this.cut(chunk)).reverse();
    const writeSome = (channel: Channel<Data>) => {
      try {
        if (!takesWrites(channel)) throw new RxwireError('CLOSED', 'The session takes no more writes');
        // A stream may have buffered more than the session's queue allows, so it goes there a batch at a time.
        for (let size = 0, piece; size < BATCH_BYTES && (piece = pieces.pop()); size += piece.length)
          channel.write(piece);
      } catch (error) {
        callback(toError(error));
        return;
      }
      // A stream's writer may reuse its buffer after the callback.
      channel
        .flushed()
        .subscribe({ complete: () => (pieces.length > 0 ? writeSome(channel) : callback()), error: callback });
    };
    this.#withChannel(writeSome);
  }

  /** A chunk may be a message, which must stay whole. */
  protected cut(chunk: Uint8Array): Uint8Array[] {
    return [chunk];
  }

  override _final(callback: Callback): void {
    this.#withChannel((channel) => {
      channel.end();
      this.#releaseClose?.();
      callback();
    });
  }

  override _destroy(error: Error | null, callback: Callback): void {
    if (this.#channel) this.#onDestroy?.(this.#channel, error);
    this.#releaseReads?.();
    this.#releaseClose?.();
    callback(error);
  }

  #endInput(): void {
    if (!this.inputEnded) this.push(null);
    this.inputEnded = true;
  }

  #withChannel(task: (channel: Channel<Data>) => void): void {
    if (this.#channel) task(this.#channel);
    else this.#waiting = () => this.#withChannel(task);
  }
}
