import { concat } from '../bytes/data';
import { RxwireError, printError, toError } from '../errors';
import type { Channel, HoldKind } from '../contracts/channel';
import type { SessionCore, StageControl } from '../session/core';
import type { SessionEvent, SessionSignal } from '../contracts/events';
import { Fifo } from '../support/fifo';
import type { FilterContext, FilterHooks, FilterSetup } from '../contracts/filter';
import type { Sink } from '../support/link';
import { once } from '../support/once';
import { PortChannel, type Port } from '../session/port';
import { Retained } from './retained';
import { SchedulerTimer, type Timer } from '../support/time';
import type { Marker } from '../queues/write-queue';

type Received<In, Out> = SessionEvent<In, Out> & { type: 'messageReceived' };

const MAX_WAITING = 1024 * 1024;
const NO_HOOKS = {};
const NO_TIMERS: readonly SchedulerTimer[] = [];

/** Events that tell of the present, and so pass messages that are held. */
const isUrgent = ({ type }: { type: string }) =>
  type !== 'messageReceived' && type !== 'inputClosed' && type !== 'exceptionCaught';

/**
 * One filter on one session.
 *
 * A read hold taken above counts here, and the stage keeps one hold on the stage beneath until it has emitted all
 * it had. So holds spread down at once and lift from the top, and no stage is fed while it is held.
 *
 * A stage that changes neither direction hands on the channel and the events that it was given.
 */
export class Stage<In, Out, NextIn, NextOut> implements FilterContext<Out, NextIn>, Port<NextOut>, StageControl {
  readonly core: SessionCore<unknown, never>;
  channel: Channel<Out>;
  lower: Port<Out>;
  upper: Channel<NextOut>;
  accepting = true;
  removed = false;
  sawEnd: boolean;
  hooks: FilterHooks<In, Out, NextOut> = NO_HOOKS;
  private readonly reader: SessionCore<unknown, never>['reader'];
  private readonly writer: SessionCore<unknown, never>['writer'];
  private readonly counters: SessionCore<unknown, never>['counters'];
  private readonly dispatcher: SessionCore<unknown, never>['dispatcher'];
  private sink: Pick<Sink<SessionEvent<NextIn, NextOut>>, 'next'> | undefined;
  private outbox: Fifo<SessionEvent<NextIn, NextOut>> | undefined = undefined;
  private next: Stage<NextIn, NextOut, unknown, never> | undefined = undefined;
  private timers: readonly SchedulerTimer[] = NO_TIMERS;
  private holds = 0;
  private releaseLower: (() => void) | undefined = undefined;
  private emitting = false;
  private ending = false;
  /** From STARTTLS until `secured`: plaintext may still be on its way through an asynchronous stock operator. */
  private awaitingTls = false;
  private failure: Error | undefined = undefined;
  private disposed = false;
  private finished = false;
  private onFinished: (() => void)[] | undefined = undefined;
  private retained: Retained | undefined = undefined;
  private cleanups: Set<() => void> | undefined = undefined;

  constructor(channel: Channel<Out>, sink: Pick<Sink<SessionEvent<NextIn, NextOut>>, 'next'>) {
    this.channel = channel;
    this.lower = PortChannel.portOf(channel);
    this.core = this.lower.core;
    this.reader = this.core.reader;
    this.writer = this.core.writer;
    this.counters = this.core.counters;
    this.dispatcher = this.core.dispatcher;
    this.upper = channel as unknown as Channel<NextOut>;
    this.sink = sink;
    // A filter that joins a live chain after the end of input will not be told of it.
    this.sawEnd = this.reader.endDelivered && this.dispatcher.busy;
  }

  start(setup: FilterSetup<In, Out, NextIn, NextOut>): void {
    this.core.stages = this.core.stages.concat(this);
    // What setup emits waits until the first event has gone up.
    this.emitting = true;
    const own = (this.upper = new PortChannel(this, this.core));
    this.guard(() => (this.hooks = setup(this)));
    this.emitting = false;
    const opaque =
      this.outbox !== undefined || (['message', 'write', 'resume'] as const).some((hook) => hook in this.hooks);
    this.upper = opaque ? own : (this.channel as unknown as Channel<NextOut>);
  }

  get depth(): number {
    let depth = 0;
    for (let port = this.lower.lower; port; port = port.lower) depth++;
    return depth;
  }

  get carriesStream(): boolean {
    return this.hooks.emits ? this.hooks.emits === 'stream' : this.lower.carriesStream;
  }

  // Events, going up.

  get readsHeld(): boolean {
    return this.held || this.outbox !== undefined || this.failure !== undefined || this.reader.stopped;
  }

  get backlog(): boolean {
    return this.ending || this.outbox !== undefined;
  }

  private get mustQueue(): boolean {
    return this.outbox !== undefined || this.holds > 0 || this.reader.throttled || !this.dispatcher.busy;
  }

  private get held(): boolean {
    return this.holds > 0 || this.reader.throttled;
  }

  receiveMessage(event: Received<In, Out>): void {
    if (this.hooks.message !== undefined) {
      this.take(event.message);
      return;
    }
    if (this.failure !== undefined || this.awaitingTls) return;
    try {
      this.hooks.event?.(event);
    } catch (error) {
      this.fault(error);
    }
    const { upper, next } = this;
    const same = (upper as unknown) === event.channel;
    const passed = (same
      ? event
      : { type: 'messageReceived', channel: upper, message: event.message }) as unknown as Received<NextIn, NextOut>;
    if (next === undefined || this.emitting) {
      this.pass(passed);
      return;
    }
    this.emitting = true;
    next.receiveMessage(passed);
    this.emitting = false;
  }

  /** If `sink` is all that lies between this stage and `next`, messages can go straight there. */
  shortcut(sink: unknown, next: Stage<NextIn, NextOut, unknown, never>): void {
    if (sink === this.sink && next.channel === this.upper) this.next = next;
  }

  private take(message: In): void {
    if (this.failure !== undefined || this.awaitingTls) return;
    this.counters.messagesRead--;
    try {
      this.hooks.message?.(message);
    } catch (error) {
      this.fault(error);
    }
  }

  emit(message: NextIn): void {
    if (this.failure !== undefined) return;
    this.counters.messagesRead++;
    const { next } = this;
    if (next === undefined || this.emitting || this.mustQueue) {
      this.send({ type: 'messageReceived', channel: this.upper, message });
      return;
    }
    this.emitting = true;
    if (next.hooks.message !== undefined) next.take(message);
    else next.receiveMessage({ type: 'messageReceived', channel: this.upper, message });
    this.emitting = false;
  }

  signal(signal: SessionSignal): void {
    if (signal.type === 'idle') this.counters[signal.status]++;
    const event = { ...signal, channel: this.upper };
    if (!isUrgent(event)) this.send(event);
    else {
      this.dispatcher.run(() => {
        this.pass(event);
      });
    }
  }

  fail(error: Error): void {
    if (this.failure || this.disposed) return;
    this.failure = this.core.failure = error;
    this.hold('reads');
    this.enqueue({ type: 'exceptionCaught', channel: this.upper, error });
  }

  fault(error: unknown): void {
    const tooLate = this.failure !== undefined || this.disposed || this.core.state === 'closed';
    if (this.core.onFault) this.core.onFault(error);
    else if (tooLate) printError(error);
    if (this.core.state === 'closing') this.core.close(toError(error));
    this.fail(toError(error));
  }

  holdReads(): () => void {
    this.holds++;
    if (!this.disposed && !this.hooks.readAhead) this.releaseLower ??= this.lower.holdReads();
    return once(() => {
      if (--this.holds === 0) this.scheduleWake();
    });
  }

  wake(): void {
    while (this.outbox && !this.held) {
      const event = this.outbox.shift();
      if (this.outbox.length === 0) this.outbox = undefined;
      this.pass(event);
      if (event.type === 'exceptionCaught' && event.error === this.failure) this.core.close(event.error);
    }
    if (this.hooks.resume && !this.readsHeld && !this.disposed) this.guard(() => this.hooks.resume?.());
    if (this.holds === 0 && !this.outbox) this.unholdLower();
    this.core.closer.check();
  }

  /** Gives up the events that wait to go up. */
  takeWaiting(): SessionEvent<NextIn, NextOut>[] {
    const events = this.outbox?.takeAll() ?? [];
    this.outbox = undefined;
    this.scheduleWake();
    return events;
  }

  dropUnread(): number {
    const events = this.takeWaiting();
    const kept = events.filter(({ type }) => type !== 'messageReceived');
    for (const event of kept) this.enqueue(event);
    this.awaitingTls = true;
    this.hooks.discardUnread?.();
    return events.length - kept.length + (this.hooks.takeUnread?.().length ?? 0);
  }

  receiveSignal(event: SessionEvent<In, Out> & SessionSignal): void {
    if (event.type === 'secured') this.awaitingTls = false;
    if (this.hooks.event) this.guard(() => this.hooks.event?.(event));
    const next = { ...event, channel: this.upper };
    if (event.type === 'inputClosed') this.sawEnd = true;
    if (isUrgent(event)) {
      if (event.type === 'closed') this.outbox = undefined;
      this.pass(next);
    } else if (event.type === 'inputClosed' && this.hooks.inputClosed) {
      this.ending = true;
      const done = once(() => {
        this.ending = false;
        if (!this.failure) this.send(next);
        this.core.closer.check();
      });
      this.guard(() => this.hooks.inputClosed?.(done));
    } else if (event.type === 'exceptionCaught' && this.hooks.exceptionCaught) {
      const release = this.hold('close');
      const done = once(() => {
        if (!this.failure) this.send(next);
        this.run(release);
      });
      if (!this.guard(() => this.hooks.exceptionCaught?.(event.error, done))) release();
    } else if (!this.failure) this.send(next);
  }

  /** Passes `event` up now if that keeps to the order and the holds, and later if not. */
  private send(event: SessionEvent<NextIn, NextOut>): void {
    if (this.mustQueue) this.enqueue(event);
    else this.pass(event);
  }

  private pass(event: SessionEvent<NextIn, NextOut>): void {
    if (this.emitting) {
      this.enqueue(event);
      return;
    }
    this.emitting = true;
    this.sink?.next(event);
    this.emitting = false;
  }

  private enqueue(event: SessionEvent<NextIn, NextOut>): void {
    if (this.disposed) return;
    const outbox = (this.outbox ??= new Fifo());
    outbox.push(event);
    if (outbox.length >= (this.hooks.readAhead ?? 1)) this.releaseLower ??= this.lower.holdReads();
    if (outbox.length === 1) this.scheduleWake();
    if (outbox.length <= MAX_WAITING) return;
    const problem = `A filter emitted more than ${MAX_WAITING} messages while reads were held`;
    this.outbox = undefined;
    this.core.abort(new RxwireError('READ_OVERFLOW', `${problem}; it should stop while context.readsHeld is true`));
  }

  private scheduleWake(): void {
    this.dispatcher.run(() => {
      this.wake();
    });
  }

  private unholdLower(): void {
    const release = this.releaseLower;
    this.releaseLower = undefined;
    release?.();
  }

  // Writes, going down.

  accept(message: NextOut): void {
    if (this.hooks.write !== undefined) this.hooks.write(message);
    else if (this.lower.accepting) this.lower.accept(message as unknown as Out);
  }

  acceptJoined(head: Uint8Array, body: Uint8Array): void {
    if (this.hooks.write) this.hooks.write(concat([head, body]) as NextOut);
    else this.writeJoined(head, body);
  }

  write(message: Out): boolean {
    if (this.lower.accepting) this.lower.accept(message);
    return this.writer.writable;
  }

  writeJoined(head: Uint8Array, body: Uint8Array): boolean {
    if (this.lower.accepting) this.lower.acceptJoined(head, body);
    return this.writer.writable;
  }

  retain(bytes: number): () => void {
    return (this.retained ??= new Retained(this.core)).add(bytes);
  }

  mark(marker: Marker): void {
    this.afterRetained(() => {
      this.lower.mark(marker);
    });
  }

  private afterRetained(task: () => void): void {
    if (this.retained) this.retained.afterwards(task);
    else task();
  }

  // Lifetime.

  hold(what: HoldKind): () => void {
    const release = this.channel.hold(what);
    const cleanups = this.own(release);
    return () => {
      cleanups.delete(release);
      release();
    };
  }

  idleSince(direction: 'reads' | 'writes'): number {
    const { reader, counters } = this.core;
    return direction === 'reads' ? reader.silentSince : Math.max(counters.lastWriteAt, counters.createdAt);
  }

  countDropped(): void {
    this.counters.droppedMessages++;
  }

  run(task: () => void): void {
    this.dispatcher.run(() => {
      if (!this.disposed) this.guard(task);
    });
  }

  timer(callback: () => void): Timer {
    const timer = new SchedulerTimer(this.run.bind(this, callback));
    if (this.disposed) timer.dispose();
    this.timers = this.timers.concat(timer);
    return timer;
  }

  peerEnded(): void {
    if (this.hooks.peerEnded) this.run(() => this.hooks.peerEnded?.());
  }

  closing(error: Error | undefined): void {
    if (this.hooks.closing) this.guard(() => this.hooks.closing?.(error));
  }

  finish(done: () => void): void {
    if (this.finished) done();
    else if (this.onFinished) this.onFinished.push(done);
    else {
      this.onFinished = [done];
      if (this.hooks.write) this.accepting = false;
      const finished = this.afterRetained.bind(this, this.markFinished.bind(this));
      if (!this.hooks.finish || !this.guard(() => this.hooks.finish?.(finished))) finished();
    }
  }

  /** Puts this stage on another channel of the same session, holds and all. */
  moveTo(channel: Channel<Out>): void {
    const release = this.releaseLower;
    this.channel = channel;
    this.lower = PortChannel.portOf(channel);
    this.releaseLower = release && this.lower.holdReads();
    release?.();
  }

  /** The subscriber has left, but the stage may still have output to finish. */
  mute(): void {
    this.sink = this.next = undefined;
  }

  dispose(): void {
    if (this.disposed) return;
    this.disposed = true;
    this.sink = this.next = this.outbox = undefined;
    for (const timer of this.timers) timer.dispose();
    this.core.stages = this.core.stages.filter((stage) => stage !== this);
    if (this.hooks.dispose) this.guard(() => this.hooks.dispose?.());
    if (this.failure) this.core.close(this.failure);
    this.retained?.abandon();
    this.markFinished();
    // The releases wait for the unsubscription to reach the core, so that they let no more input through.
    this.dispatcher.run(() => {
      for (const cleanup of this.cleanups ?? []) cleanup();
      this.cleanups = undefined;
      this.unholdLower();
      this.core.closer.check();
    });
  }

  private own(cleanup: () => void): Set<() => void> {
    if (this.disposed) cleanup();
    return (this.cleanups ??= new Set()).add(cleanup);
  }

  private markFinished(): void {
    this.finished = true;
    for (const done of this.onFinished?.splice(0) ?? []) done();
  }

  private guard(task: () => unknown): boolean {
    try {
      task();
      return true;
    } catch (error) {
      this.fault(error);
      return false;
    }
  }
}
