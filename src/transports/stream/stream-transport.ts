import type { Duplex } from 'node:stream';
import type { Data } from '../../bytes/data';
import type { Address, TlsInfo, TransportInfo } from '../../contracts/channel';
import type { Transport, TransportHost } from '../../contracts/transport';
import { RxwireError, toError, toLinkError } from '../../errors';
import { after, type Timer } from '../../support/time';
import type { Securer } from '../tls/securer';

/** Listeners that find their transport by this are shared by all streams. */
const OWNER = Symbol('transport');

type Owned = Duplex & { [OWNER]: StreamTransport };

interface Listeners {
  readonly onData: (this: Owned, chunk: Uint8Array) => void;
  readonly onError: (this: Owned, error: Error) => void;
  readonly onEnd: (this: Owned) => void;
  readonly onClose: (this: Owned) => void;
}

/** A transport on a Node.js byte stream, with or without TLS on it. Subclasses say how the stream comes to be. */
export abstract class StreamTransport implements Transport<Uint8Array, Data> {
  abstract readonly info: TransportInfo;
  localAddress: Address | undefined = undefined;
  remoteAddress: Address | undefined = undefined;
  serviceAddress: Address | undefined = undefined;
  host!: TransportHost<Uint8Array>;
  /** What is read and written. There is none during a handshake. */
  protected stream: Duplex | undefined = undefined;
  protected ended = false;
  /** TLS that has not been started yet. */
  protected securer: Securer | undefined = undefined;
  /** What to close with, though the input ended without an error. */
  protected lateFailure: Error | undefined = undefined;
  private paused = false;
  private reading = false;
  private handshakeTimer: Timer | undefined = undefined;
  /** The write or the end that came during a handshake. */
  private postponed: (() => void) | undefined = undefined;

  start(host: TransportHost<Uint8Array>): void {
    this.host = host;
    this.open();
  }

  write(batch: Data[], done: () => void): void {
    const { stream } = this;
    if (!stream) {
      this.postponed = () => this.write(batch, done);
      return;
    }
    // A write that is cut off by `destroy` may report no error.
    const written = (error?: Error | null) => {
      if (error) this.fail(stream.errored ?? error);
      else if (!stream.destroyed) done();
    };
    const last = batch.length - 1;
    if (last > 0) stream.cork();
    for (let i = 0; i < last; i++) stream.write(batch[i]);
    stream.write(batch[last], written);
    if (last > 0) stream.uncork();
  }

  pause(): void {
    this.paused = true;
    if (this.reading) this.stream?.pause();
  }

  resume(): void {
    this.paused = false;
    if (this.reading) this.stream?.resume();
  }

  end(): void {
    this.ended = this.stream !== undefined;
    if (this.stream) this.stream.end();
    else this.postponed = () => this.end();
  }

  abstract abort(clean: boolean): void;

  get canStartTls(): boolean {
    return this.securer !== undefined;
  }

  /** Stops reading in clear. Returns what starts the handshake, once the last clear write has gone. */
  prepareTls(): () => void {
    const { stream } = this;
    if (!stream || !this.reading) throw new RxwireError('INVALID_STATE', 'The link is not open');
    this.reading = false;
    stream.off('data', StreamTransport.listeners.onData).pause();
    if (stream.readableLength > 0) this.host.dropped();
    while (stream.readableLength > 0) stream.read();
    return this.planHandshake(stream, (info) => this.host.secured(info));
  }

  /** Gets a stream, passes it to `watch` at once, and to `establish` when it is connected. */
  protected abstract open(): void;

  /** A chance to find that the end of input was really a failure. */
  protected hiddenFailure?(): Error | undefined;

  protected watch(stream: Duplex): void {
    (stream as Owned)[OWNER] = this;
    stream.on('error', StreamTransport.listeners.onError);
  }

  protected establish(stream: Duplex): void {
    if (this.securer && !this.securer.manual) {
      this.planHandshake(stream, (info) => this.host.opened(info))();
      return;
    }
    this.use(stream);
    this.host.opened();
  }

  /** Where it runs on a session: who holds that, as a clause of an error's message. */
  protected holders?(): string;

  /** Fails the link unless `stopHandshake` is called in time. */
  protected limitHandshake(what: string, timeoutMs: number, option: string): void {
    this.stopHandshake();
    this.handshakeTimer = after(timeoutMs, () => {
      this.host.abort(
        new RxwireError(
          'HANDSHAKE_TIMEOUT',
          `${what} was not complete after ${timeoutMs} ms${this.holders?.() ?? ''}; ${option} sets this limit`,
        ),
      );
    });
  }

  protected stopHandshake(): void {
    this.handshakeTimer?.cancel();
    this.handshakeTimer = undefined;
  }

  protected received(chunk: Uint8Array): void {
    this.host.received(chunk);
  }

  fail(error: Error): void {
    this.host.closed(toLinkError(error));
    this.abort(true);
  }

  private planHandshake(stream: Duplex, report: (info: TlsInfo) => void): () => void {
    const { securer } = this;
    this.securer = undefined;
    this.limitHandshake('The TLS handshake', securer?.timeoutMs ?? 0, 'handshakeTimeoutMs');
    const secured = (socket: Duplex, info: TlsInfo) => {
      this.stopHandshake();
      this.watch(socket);
      this.use(socket);
      this.postponed?.();
      this.postponed = undefined;
      report(info);
    };
    return () => {
      this.stream = undefined;
      try {
        if (stream.destroyed || stream.readableEnded)
          throw new RxwireError('CLOSED', 'The peer closed the link before the TLS handshake');
        securer?.handshake(stream, this.serviceAddress, { secured, failed: this.fail.bind(this) });
      } catch (error) {
        this.fail(toError(error));
      }
    };
  }

  private use(stream: Duplex): void {
    this.stream = stream;
    this.reading = true;
    const { onData, onEnd, onClose } = StreamTransport.listeners;
    stream.on('data', onData).on('end', onEnd).on('close', onClose);
    if (this.paused) stream.pause();
    else stream.resume();
  }

  private onEnd(stream: Duplex): void {
    if (stream !== this.stream) return;
    const failure = this.hiddenFailure?.();
    if (failure) this.fail(failure);
    else this.host.inputClosed();
  }

  private onClose(stream: Duplex): void {
    if (stream !== this.stream) return;
    if (!stream.readableEnded) {
      this.fail(new RxwireError('CLOSED', 'The stream was destroyed before its input had ended'));
      return;
    }
    this.stopHandshake();
    this.host.closed(this.lateFailure);
  }

  private static readonly listeners: Listeners = {
    onData(chunk) {
      this[OWNER].received(chunk);
    },
    onError(error) {
      this[OWNER].fail(error);
    },
    onEnd() {
      this[OWNER].onEnd(this);
    },
    onClose() {
      this[OWNER].onClose(this);
    },
  };
}
