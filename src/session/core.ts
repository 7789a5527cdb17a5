import { sizeOf } from '../bytes/size-of';
import { Attributes } from '../contracts/attributes';
import type { Channel, HoldKind, Service, TlsInfo } from '../contracts/channel';
import type { SessionEvent, SessionSignal } from '../contracts/events';
import type { Limits } from '../contracts/session-options';
import type { Transport, TransportHost } from '../contracts/transport';
import { toError } from '../errors';
import { WriteQueue, type Marker } from '../queues/write-queue';
import { record, type Hold, type Holder } from '../support/holds';
import type { Lifetime, Sink } from '../support/link';
import { deliverFrom } from '../support/origin';
import type { Timer } from '../support/time';
import { Counters, type Totals } from './counters';
import { dispatcher } from './dispatcher';
import { Lifecycle } from './lifecycle';
import { MILESTONES, UNWRITABLE } from './milestones';
import type { Outcome } from './outcome';
import type { Port, Stages, Tap } from './port';
import { PortChannel, type Backend } from './port-channel';
import { Reader } from './reader';
import { Writer } from './writer';

export interface CoreOptions {
  readonly limits: Limits;
  readonly dialled: boolean;
  readonly service?: Service | undefined;
  readonly signal?: AbortSignal | undefined;
  readonly id?: number;
}

/** A browser's WebSocket never reports these. */
type OnlyOnFullSession = 'secured' | 'warn' | 'inputClosed' | 'close';

let lastId = 0;

/** One session: joins a transport, through the reader, the writer and the lifecycle, to its subscriber. */
export class SessionCore implements Omit<TransportHost<unknown>, OnlyOnFullSession>, Port<SessionCore>, Backend {
  readonly id: number;
  readonly link: Transport<unknown, unknown>;
  readonly limits: Limits;
  readonly dialled: boolean;
  readonly service: Service | undefined;
  readonly signal: AbortSignal | undefined;
  readonly upper: Channel<unknown>;
  /** For a session that is tunnelled through another: the stage that carries it. */
  readonly lower?: Port<SessionCore>;
  readonly counters = new Counters();
  readonly reader: Reader = new Reader(this);
  readonly writer: Writer;
  readonly life: Lifecycle = new Lifecycle(this);
  /** Set by the first stage to join. */
  pipeline: Stages | undefined;
  lastHold: Hold | undefined = undefined;
  tap: Tap | undefined = undefined;
  passed = 0;
  emitted = 0;
  tls: TlsInfo | undefined;
  reporter: ((error: unknown) => void) | undefined;
  /** Set while every stage is stopped: because the session is unwritable, or to give way. It ends that. */
  throttle: (() => void) | undefined = undefined;
  /** Whether being unwritable does so. */
  throttles: boolean;
  connectTimer: Timer | undefined;
  onCancel: (() => void) | undefined;
  #sink: Sink<unknown> | undefined;
  /** The signals that wait for the subscriber to be ready. */
  #early: (() => void)[] | undefined = [];
  #attributes: Attributes | undefined;
  closeListeners: ((session: SessionCore) => void)[] = [];

  constructor(
    link: Transport<unknown, unknown>,
    { limits, dialled, service, signal, id = ++lastId }: CoreOptions,
    queue = new WriteQueue(link),
  ) {
    this.id = id;
    this.link = link;
    this.limits = limits;
    this.dialled = dialled;
    this.service = service;
    this.signal = signal;
    this.writer = new Writer(this, queue);
    this.upper = new PortChannel(this);
    this.throttles = limits.holdReadsWhileUnwritable;
  }

  // Its beginning.

  start(): void {
    try {
      if (this.life.link !== 'gone') this.link.start(this as this & TransportHost<unknown>);
    } catch (error) {
      this.abort(toError(error));
    }
  }

  /** Takes the subscriber, and sends it `created` at once, even from inside a handler. Its other events wait for `flow`. */
  attach(sink: Sink<unknown>, lifetime: Lifetime): void {
    this.#sink = sink;
    lifetime.add(this);
    sink.inlet?.expect(this, sink);
    dispatcher.inline(() => this.#emit({ type: 'created' }), this);
  }

  flow(): void {
    this.run(() => {
      for (const task of this.#early ?? []) task();
      this.#early = undefined;
      this.reader.release();
    });
  }

  // Tasks and events.

  run(task: () => void): void {
    dispatcher.run(this, task);
  }

  giveWay(to: Holder): void {
    if (this.throttle) return;
    this.throttle = this.holdReads(to);
    dispatcher.runLast(this, () => this.unthrottle());
  }

  deliver(message: unknown): void {
    this.emitted++;
    this.#send({ type: 'messageReceived', channel: this.upper, message });
  }

  deliverEnd(): void {
    this.#emit({ type: 'inputClosed' });
    this.life.check();
  }

  /** Sends a signal up in its turn, ahead of any message that is held. */
  announce(signal: SessionSignal): void {
    if (this.life.state !== 'closed') this.#whenFlowing(() => this.#emit(signal));
  }

  #emit(signal: SessionSignal): void {
    this.passed ^= signal.type === 'writabilityChanged' ? UNWRITABLE : 0;
    this.passed |= MILESTONES[signal.type] ?? 0;
    this.tap?.(this, 'signal', signal);
    this.#send(this.life.eventOf(signal, this.upper));
    this.pipeline?.catchUp();
  }

  #send(event: SessionEvent<unknown>): void {
    deliverFrom(this, () => this.#sink?.next(event));
  }

  #whenFlowing(task: () => void): void {
    if (this.#early) this.#early.push(task);
    else this.run(task);
  }

  // The transport reports here.

  get attributes(): Attributes {
    return (this.#attributes ??= new Attributes());
  }

  get closing(): boolean {
    return this.life.state === 'closing' || this.life.link === 'gone';
  }

  connected(): void {
    this.connectTimer?.cancel();
  }

  opened(tls?: TlsInfo): void {
    if (this.life.link !== 'connecting') return;
    this.tls = tls;
    this.connected();
    dispatcher.inline(() => {
      this.#whenFlowing(() => {
        if (this.life.state === 'closed') return;
        this.life.open();
        this.#emit({ type: 'opened' });
        if (tls) this.#emit({ type: 'secured' });
      });
      this.life.linkUp();
    });
  }

  received(message: unknown): void {
    this.tap?.(this, 'message', message);
    this.reader.received(message);
  }

  progressed(direction: 'reads' | 'writes'): void {
    this.counters[direction === 'reads' ? 'read' : 'written']();
  }

  dropped(): void {
    this.counters.droppedMessages++;
  }

  closed(error?: Error, status?: Outcome['status']): void {
    this.reader.afterInbox(() => this.life.linkGone(error, status));
    this.unthrottle();
  }

  // Writes, from a channel down to the queue.

  get session(): this {
    return this;
  }

  get accepting(): boolean {
    return this.writer.accepting;
  }

  write(port: Port<Backend>, message: unknown): boolean {
    if (!dispatcher.busy) return this.#writeAsTask(port, message);
    const { writer } = this;
    if (!port.accepting || !writer.admits()) {
      this.life.refuse(sizeOf(message));
      return false;
    }
    this.encode(port, message);
    this.counters.messagesWritten++;
    return writer.writable;
  }

  protected encode(port: Port<Backend>, message: unknown): void {
    port.accept(message);
  }

  accept(message: unknown): void {
    this.writer.queue.push(message);
    this.tap?.(this, 'write', message);
    this.writer.grew();
  }

  mark(marker: Marker): void {
    this.life.mark(marker);
  }

  writabilityChanged(writable: boolean): void {
    dispatcher.inline(() => {
      this.announce({ type: 'writabilityChanged', writable });
      if (writable) this.unthrottle();
      else if (this.throttles) this.throttle ??= this.holdReads(this);
      // Another session that writes here must not get far ahead of the event that would stop it.
      if (!writable && dispatcher.current !== this) dispatcher.current?.giveWay(this);
    });
  }

  /** What a write causes waits until it is whole, or a listener could write between a header and its body. */
  #writeAsTask(port: Port<Backend>, message: unknown): boolean {
    return dispatcher.inline(() => this.write(port, message));
  }

  // Holds.

  holdReads(by?: Holder): () => void {
    return by ? record(this, 'reads', by, this.reader.hold(), this) : this.reader.hold();
  }

  /** For the message of a timeout: who has holds of this kind, or of any. */
  blame(what?: HoldKind): string {
    return this.pipeline?.blame(what) ?? '';
  }

  /** Lets the stages go on, after the work in progress, unless the write queue is still too full. */
  unthrottle(): void {
    this.run(() => {
      const release = this.throttle;
      if (!release || (this.throttles && !this.writer.belowMark && this.life.link !== 'gone')) return;
      this.throttle = undefined;
      this.pipeline?.wake();
      release();
    });
  }

  get totals(): Totals {
    const { counters, writer } = this;
    return {
      bytesRead: counters.bytesRead,
      bytesWritten: counters.bytesWritten,
      messagesRead: this.emitted + counters.keptMessages + (this.pipeline?.messagesGained ?? 0),
      messagesWritten: counters.messagesWritten,
      queuedBytes: writer.queuedBytes,
      queuedMessages: writer.queue.messages + counters.waitingMessages,
      droppedMessages: counters.droppedMessages,
      idleCounts: { reader: 0, writer: 0, both: 0, ...counters.idleCounts },
      lastReadAt: counters.lastReadAt,
      lastWriteAt: counters.lastWriteAt,
    };
  }

  // Its end.

  abort(error?: Error): void {
    this.life.abort(error);
  }

  /** A handler that closes a session because it sees it closing is only tidying up. */
  cancel(): void {
    if (this.closing && this.#sink && dispatcher.current === this) return;
    this.life.cancel();
    if (this.onCancel) this.run(this.onCancel);
  }

  whenClosed(listener: (session: SessionCore) => void): void {
    if (this.life.state === 'closed') listener(this);
    else this.closeListeners = this.closeListeners.concat(listener);
  }

  /** The subscriber has left. */
  unsubscribe(): void {
    this.#sink = undefined;
    if (this.life.state === 'closed') return;
    this.life.cancel();
    if (this.life.link === 'connecting') this.life.abort(undefined, true);
    else this.life.close();
  }

  over(): void {
    this.connected();
    for (const listener of this.closeListeners.splice(0)) listener(this);
    this.#whenFlowing(() => {
      const { signal } = this.life;
      this.#emit(signal);
      const sink = this.#sink;
      this.#sink = undefined;
      if (signal.error && this.dialled) sink?.error(signal.error);
      else sink?.complete();
    });
  }
}

/** Throws for a channel that this copy of rxwire has not made. */
export function portOf(channel: Channel<never>): Port<SessionCore> {
  return PortChannel.portOf(channel);
}
