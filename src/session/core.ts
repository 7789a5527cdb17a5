import { RxwireError, toError } from '../errors';
import { Attributes } from '../contracts/attributes';
import type { Channel, Service, TlsInfo } from '../contracts/channel';
import { Closer } from './closer';
import { Dispatcher } from './dispatcher';
import type { SessionEvent, SessionSignal } from '../contracts/events';
import type { Lifetime, Sink } from '../support/link';
import { once } from '../support/once';
import { PortChannel, type Port } from './port';
import { Reader } from './reader';
import type { Limits } from '../contracts/session-options';
import { Counters } from './stats';
import type { StreamQueue } from '../queues/stream-queue';
import { now, type Timer } from '../support/time';
import type { Transport, TransportHost } from '../contracts/transport';
import { sizeOf, type Marker } from '../queues/write-queue';
import { Writer } from './writer';

/** What the core needs of each filter that runs on it. */
export interface StageControl {
  /** How many stages lie beneath. */
  readonly depth: number;
  /** Whether input is still on its way through. */
  readonly backlog: boolean;
  /** Whether `inputClosed` has reached it. */
  readonly sawEnd: boolean;
  wake(): void;
  peerEnded(): void;
  closing(error: Error | undefined): void;
  finish(done: () => void): void;
  dropUnread(): number;
}

export interface CoreOptions {
  readonly limits: Limits;
  readonly dialled: boolean;
  readonly service?: Service | undefined;
  /** From `streamQueueFor`. It is passed in so that a bundle with only message transports can leave it out. */
  readonly streamQueue: StreamQueue | undefined;
  /** For a session that runs inside another. */
  readonly id?: number;
}

let lastId = 0;

/** One session: joins a transport to its subscriber, and owns its state from `created` to `closed`. */
export class SessionCore<In, Out> implements TransportHost<In>, Port<Out> {
  readonly id: number;
  readonly link: Transport<In, Out>;
  readonly limits: Limits;
  readonly service: Service | undefined;
  readonly datagrams: boolean;
  readonly counters = new Counters();
  readonly dispatcher = new Dispatcher();
  readonly writer: Writer<Out>;
  readonly reader: Reader<In, Out>;
  readonly closer: Closer;
  readonly channel: Channel<Out>;
  readonly lower = undefined;
  state: Channel<Out>['state'] = 'created';
  stages: StageControl[] = [];
  sharedAttributes: Attributes | undefined = undefined;
  tls: TlsInfo | undefined = undefined;
  /** The first thing that went wrong. */
  error: Error | undefined = undefined;
  /** The error of the last filter to fail the session. */
  failure: Error | undefined = undefined;
  /** Set if the user has closed or aborted it without an error. */
  cancelled = false;
  signal: AbortSignal | undefined = undefined;
  hasOpened = false;
  linkAlive = true;
  /** The connect or subscribe timeout. */
  startTimer: Timer | undefined = undefined;
  /** Told of errors thrown by user code. */
  onFault: ((error: unknown) => void) | undefined = undefined;
  #closeListeners: ((core: SessionCore<In, Out>) => void)[] = [];
  readonly #dialled: boolean;
  #sink: Sink<SessionEvent<In, Out>> | undefined;
  #initiator: 'local' | 'remote' | undefined;
  #status: { code: number; reason: string } | undefined;
  #throttles: boolean;
  #unsentBytes = 0;
  #refusedWrite = false;
  #onOpened: (() => void) | undefined;

  constructor(link: Transport<In, Out>, { limits, dialled, service, streamQueue, id = ++lastId }: CoreOptions) {
    this.id = id;
    this.link = link;
    this.limits = limits;
    this.service = service;
    this.datagrams = link.info.framing === 'datagram';
    this.#dialled = dialled;
    this.#throttles = limits.holdReadsWhileUnwritable;
    this.writer = new Writer(this, link, streamQueue);
    this.channel = new PortChannel(this, this.core);
    this.reader = new Reader(this);
    this.closer = new Closer(this.core);
    // Events wait in the dispatcher until there is a subscriber.
    this.dispatcher.busy = true;
  }

  get core(): SessionCore<unknown, never> {
    return this as unknown as SessionCore<unknown, never>;
  }

  get attributes(): Attributes {
    return (this.sharedAttributes ??= new Attributes());
  }

  get closing(): boolean {
    return this.reader.stopped || !this.linkAlive;
  }

  get initiator(): 'local' | 'remote' {
    return this.#initiator ?? 'local';
  }

  get dialled(): boolean {
    return this.#dialled;
  }

  start(): void {
    try {
      if (this.linkAlive) this.link.start(this);
    } catch (error) {
      this.abort(toError(error));
    }
  }

  attach(sink: Sink<SessionEvent<In, Out>>, lifetime: Lifetime): void {
    this.#sink = sink;
    lifetime.add(this);
    this.deliver({ type: 'created', channel: this.channel });
    this.dispatcher.finish();
  }

  deliver(event: SessionEvent<In, Out>): void {
    this.#sink?.next(event);
  }

  /** Calls `listener` the moment the session closes, ahead of the event. Returns what cancels that. */
  whenClosed(listener: (core: SessionCore<In, Out>) => void): () => void {
    if (this.state === 'closed') listener(this);
    else this.#closeListeners = this.#closeListeners.concat(listener);
    return () => {
      this.#closeListeners = this.#closeListeners.filter((other) => other !== listener);
    };
  }

  stagesFromTop(): StageControl[] {
    return [...this.stages].reverse().sort((a, b) => b.depth - a.depth);
  }

  /** Turns `holdReadsWhileUnwritable` off, for an owner that paces the reads itself. */
  readWhileUnwritable(): void {
    this.#throttles = false;
    this.#unthrottle();
  }

  // The transport reports here.

  connected(): void {
    if (this.#dialled) this.startTimer?.cancel();
  }

  opened(tls?: TlsInfo): void {
    if (this.hasOpened || !this.linkAlive) return;
    this.hasOpened = true;
    this.tls = tls;
    this.connected();
    this.writer.release();
    this.dispatcher.run(() => {
      if (this.state === 'closed') return;
      if (this.state === 'created') this.state = 'open';
      this.deliver({ type: 'opened', channel: this.channel });
      if (tls) this.deliver({ type: 'secured', channel: this.channel });
    });
    this.#onOpened?.();
  }

  secured(info: TlsInfo): void {
    this.tls = info;
    this.#signal({ type: 'secured' });
  }

  received(message: In): void {
    this.reader.received(message);
  }

  progressed(direction: 'reads' | 'writes'): void {
    this.counters[direction === 'reads' ? 'lastReadAt' : 'lastWriteAt'] = now();
  }

  dropped(): void {
    this.counters.droppedMessages++;
  }

  warn(error: Error): void {
    this.#signal({ type: 'exceptionCaught', error });
  }

  inputClosed(): void {
    this.#initiator ??= 'remote';
    for (const stage of this.stages) stage.peerEnded();
    this.reader.end();
  }

  closed(error?: Error, status?: { code: number; reason: string }): void {
    if (!this.linkAlive) return;
    this.linkAlive = false;
    this.#status = status;
    this.#initiator ??= 'remote';
    if (error || !this.hasOpened) {
      this.terminate(error ?? new RxwireError('CLOSED', 'The peer closed the link before it was usable'), false);
      return;
    }
    this.reader.forgetLink();
    this.#discardOutput();
    this.closer.end();
    if (!this.writer.belowMark) this.#unthrottle();
    this.reader.end();
    this.closer.check();
  }

  // The writer reports here.

  writabilityChanged(writable: boolean): void {
    if (!writable) this.reader.throttled = this.#throttles;
    this.dispatcher.inline(() => {
      this.#signal({ type: 'writabilityChanged', writable });
      if (writable) this.#unthrottle();
    });
  }

  // Channels call here.

  get carriesStream(): boolean {
    return this.link.info.framing === 'stream';
  }

  get accepting(): boolean {
    return this.writer.accepting;
  }

  accept(message: Out): void {
    this.writer.write(message);
  }

  acceptJoined(head: Uint8Array, body: Uint8Array): void {
    this.writer.writeJoined(head, body);
  }

  /** Notes a write that came too late. It counts as unsent if the user could not have known: the peer went first. */
  refuse(message: unknown): void {
    this.#refusedWrite = true;
    if (!this.linkAlive) this.giveUp(sizeOf(message));
  }

  giveUp(bytes: number): void {
    if (this.state !== 'closed') this.#unsentBytes += bytes;
  }

  mark(marker: Marker): void {
    if (this.#refusedWrite) marker(this.error ?? new RxwireError('CLOSED', 'A write came after the output had ended'));
    else this.markQueue(marker);
  }

  markQueue(marker: Marker): void {
    if (this.linkAlive) this.writer.mark(marker);
    else marker(this.#unsentBytes > 0 ? this.unsentError() : undefined);
  }

  holdReads(): () => void {
    return this.reader.hold();
  }

  holdWrites(): () => void {
    this.writer.hold();
    return once(() => {
      this.writer.release();
    });
  }

  holdClose(): () => void {
    return this.closer.hold();
  }

  end(): void {
    if (this.state === 'closed') return;
    this.#initiator ??= 'local';
    this.closer.end();
  }

  close(error?: Error): void {
    if (this.state === 'closed') return;
    this.error ??= error;
    if (this.closer.requested) return;
    this.#initiator ??= 'local';
    this.state = 'closing';
    this.reader.discard(this.linkAlive);
    this.closer.close();
  }

  abort(error?: Error): void {
    this.terminate(error, false);
  }

  // The closer calls here.

  whenOpened(task: () => void): void {
    if (this.hasOpened) task();
    else this.#onOpened = task;
  }

  terminate(error: Error | undefined, clean: boolean): void {
    if (this.state === 'closed') return;
    this.state = 'closed';
    this.error ??= error;
    this.startTimer?.cancel();
    this.closer.dispose();
    this.reader.discard(false);
    if (this.linkAlive) {
      this.linkAlive = false;
      this.link.abort(clean);
    }
    this.#discardOutput();
    if (clean && this.#unsentBytes > 0) this.error ??= this.unsentError();
    for (const listener of this.#closeListeners.splice(0)) listener(this);
    this.dispatcher.run(this.#deliverClosed.bind(this));
  }

  unsentError(): Error {
    return this.error ?? new RxwireError('CLOSED', `The session closed with ${this.#unsentBytes} bytes unsent`);
  }

  /** The subscriber has left. */
  unsubscribe(): void {
    this.#sink = undefined;
    if (this.hasOpened) this.close();
    else this.terminate(undefined, true);
  }

  #signal(signal: SessionSignal): void {
    if (this.state === 'closed') return;
    this.dispatcher.run(() => {
      this.deliver({ ...signal, channel: this.channel });
    });
  }

  #unthrottle(): void {
    if (!this.reader.throttled) return;
    this.dispatcher.run(() => {
      if (!this.writer.belowMark && this.linkAlive && this.#throttles) return;
      this.reader.throttled = false;
      for (const stage of this.stagesFromTop()) stage.wake();
      this.reader.resume();
    });
  }

  #discardOutput(): void {
    this.#unsentBytes += this.writer.queuedBytes;
    for (const marker of this.writer.discard()) marker(this.#unsentBytes > 0 ? this.unsentError() : undefined);
  }

  #deliverClosed(): void {
    const { error, channel } = this;
    const outcome = { initiator: this.initiator, unsentBytes: this.#unsentBytes, ...this.#status };
    this.deliver({ type: 'closed', channel, ...outcome, ...(error && { error }) });
    const sink = this.#sink;
    this.#sink = undefined;
    if (error && this.#dialled) sink?.error(error);
    else sink?.complete();
  }
}
