import type { Duplex } from 'node:stream';
import type { Data } from '../../bytes/data';
import { RxwireError } from '../../errors';
import type { Address, TransportInfo } from '../../session/channel';
import type { Transport, TransportHost } from '../../session/transport';

/** A transport on a Node.js byte stream. Subclasses say how the stream comes to be. */
export abstract class StreamTransport implements Transport<Uint8Array, Data> {
  abstract readonly info: TransportInfo;
  localAddress: Address | undefined = undefined;
  remoteAddress: Address | undefined = undefined;
  serviceAddress: Address | undefined = undefined;
  protected host!: TransportHost<Uint8Array>;
  protected stream: Duplex | undefined = undefined;
  protected ended = false;
  #paused = false;
  #onData: ((chunk: Uint8Array) => void) | undefined;

  start(host: TransportHost<Uint8Array>): void {
    this.host = host;
    this.open();
  }

  write(batch: Data[], done: () => void): void {
    const { stream } = this;
    if (!stream) return;
    // A write that is cut off by `destroy` may report no error.
    const written = (error?: Error | null) => {
      if (!error && !stream.destroyed) done();
    };
    const last = batch.length - 1;
    if (last > 0) stream.cork();
    for (let i = 0; i < last; i++) stream.write(batch[i]);
    stream.write(batch[last], written);
    if (last > 0) stream.uncork();
  }

  pause(): void {
    this.#paused = true;
    this.stream?.pause();
  }

  resume(): void {
    this.#paused = false;
    this.stream?.resume();
  }

  end(): void {
    this.ended = true;
    this.stream?.end();
  }

  abstract abort(clean: boolean): void;

  /** Gets a stream, passes it to `use`, and reports `opened`. */
  protected abstract open(): void;

  protected use(stream: Duplex): void {
    this.stream = stream;
    stream.on('data', (this.#onData = this.host.received.bind(this.host)));
    stream.on('end', this.#onEnd.bind(this, stream));
    stream.on('error', this.fail.bind(this));
    stream.on('close', this.#onClose.bind(this, stream));
    if (this.#paused) stream.pause();
    else stream.resume();
  }

  /** Stops reading from the stream, which another is about to wrap. */
  protected stopReading(): void {
    if (this.#onData) this.stream?.off('data', this.#onData).pause();
  }

  protected fail(error: Error): void {
    this.host.closed(error);
    this.abort(true);
  }

  #onEnd(stream: Duplex): void {
    if (stream === this.stream) this.host.inputClosed();
  }

  #onClose(stream: Duplex): void {
    if (stream !== this.stream) return;
    if (stream.readableEnded) this.host.closed();
    else this.fail(new RxwireError('CLOSED', 'The stream was destroyed before its input had ended'));
  }
}
