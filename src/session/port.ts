import { Observable } from 'rxjs';
import { RxwireError } from '../errors';
import { oneOf, checkValue, required } from '../support/options';
import type { Attributes } from '../contracts/attributes';
import type { Address, Channel, HoldKind, Service, TlsInfo, TransportInfo } from '../contracts/channel';
import type { SessionCore } from './core';
import type { Stats } from './stats';
import type { Marker } from '../queues/write-queue';

/** What stands behind a channel: the session core, or a stage above it. */
export interface Port<Out> {
  readonly core: SessionCore<unknown, never>;
  /** The port beneath; undefined for the core. */
  readonly lower: Port<never> | undefined;
  /** Whether the messages here are chunks of a byte stream, cut at any place. */
  readonly carriesStream: boolean;
  /** False once this port's output is finished. */
  readonly accepting: boolean;
  /** Passes on a message that has been admitted and counted. */
  accept(message: Out): void;
  /** Like `accept`, for bytes in two parts. `head` is not kept. */
  acceptJoined(head: Uint8Array, body: Uint8Array): void;
  holdReads(): () => void;
  /** Calls `marker` when what was written through this port has been sent. */
  mark(marker: Marker): void;
}

const HOLD_KIND = required(oneOf('reads', 'writes', 'close'));

/** The one implementation of {@link Channel}. */
export class PortChannel<Out> implements Channel<Out> {
  readonly id: number;
  readonly #port: Port<Out>;
  readonly #core: SessionCore<unknown, never>;

  constructor(port: Port<Out>, core: SessionCore<unknown, never>) {
    this.id = core.id;
    this.#port = port;
    this.#core = core;
  }

  static portOf<Out>(channel: Channel<Out>): Port<Out> {
    if (typeof channel === 'object' && #port in channel) return (channel as unknown as PortChannel<Out>).#port;
    throw new RxwireError(
      'INVALID_STATE',
      'This needs a channel made by rxwire; filters go inside serve() and before messages()',
    );
  }

  get localAddress(): Address | undefined {
    return this.#core.link.localAddress;
  }
  get remoteAddress(): Address | undefined {
    return this.#core.link.remoteAddress;
  }
  get serviceAddress(): Address | undefined {
    return this.#core.link.serviceAddress;
  }
  get transport(): TransportInfo {
    return this.#core.link.info;
  }
  get state(): Channel<Out>['state'] {
    return this.#core.state;
  }
  get writable(): boolean {
    return this.#port.accepting && this.#core.writer.writable;
  }
  get queuedBytes(): number {
    return this.#core.writer.queuedBytes;
  }
  get stats(): Stats {
    return this.#core.counters.snapshot([this.#core]);
  }
  get attributes(): Attributes {
    return this.#core.attributes;
  }
  get service(): Service | undefined {
    return this.#core.service;
  }
  get tls(): TlsInfo | undefined {
    return this.#core.tls;
  }

  write(message: Out): boolean {
    const { writer, counters, datagrams, dispatcher } = this.#core;
    if (!dispatcher.busy) return this.#writeAsTask(message);
    if (!this.#port.accepting || !writer.admits()) {
      this.#core.refuse(message);
      return false;
    }
    if (datagrams) this.#writeDatagram(message);
    else this.#port.accept(message);
    counters.messagesWritten++;
    return writer.writable;
  }

  flushed(): Observable<never> {
    return new Observable((subscriber) => {
      this.#port.mark((error) => {
        this.#core.dispatcher.run(() => {
          if (error) subscriber.error(error);
          else subscriber.complete();
        });
      });
    });
  }

  hold(what: HoldKind): () => void {
    if (what === 'reads') return this.#port.holdReads();
    checkValue('hold', 'what', what, HOLD_KIND);
    return what === 'writes' ? this.#core.holdWrites() : this.#core.holdClose();
  }

  end(): void {
    this.#core.end();
  }

  close(error?: Error): void {
    this.#core.cancelled ||= !error && !this.#core.closing;
    this.#core.close(error);
  }

  abort(error?: Error): void {
    this.#core.cancelled ||= !error && !this.#core.closing;
    this.#core.abort(error);
  }

  /** What a write causes waits until it is whole, or a listener could write between a header and its body. */
  #writeAsTask(message: Out): boolean {
    const { dispatcher } = this.#core;
    dispatcher.busy = true;
    try {
      return this.write(message);
    } finally {
      dispatcher.finish();
    }
  }

  #writeDatagram(message: Out): void {
    this.#core.writer.writeDatagram(() => {
      this.#port.accept(message);
    });
  }
}

export function coreOf(channel: Channel<never>): SessionCore<unknown, never> {
  return PortChannel.portOf(channel).core;
}
