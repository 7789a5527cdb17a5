import { concat } from '../bytes/data';
import type { Channel } from '../contracts/channel';
import type { SessionEvent, SessionSignal } from '../contracts/events';
import type { FilterHooks } from '../contracts/filter';
import { RxwireError, printError, toError } from '../errors';
import type { Marker } from '../queues/write-queue';
import type { SessionCore } from '../session/core';
import { dispatcher } from '../session/dispatcher';
import { ENDS, FAILED, SECURED } from '../session/milestones';
import type { Port } from '../session/port';
import { PortChannel } from '../session/port-channel';
import { Fifo, itemsOf } from '../support/fifo';
import { record, type Holder } from '../support/holds';
import { isDeaf, type Sink } from '../support/link';
import { keep, keepAll } from '../support/loans';
import { deliverFrom, delivery } from '../support/origin';
import { catchUpLater } from './catch-up';
import { isUrgent, milestoneOf, withoutChannel, type Notice } from './notice';
import { Retained } from './retained';

export type Hooks = FilterHooks<unknown, unknown, unknown> & { readonly tunnelled?: SessionCore };
export type Lower = Port<SessionCore>;
type Received = SessionEvent<unknown> & { type: 'messageReceived' };

const MAX_WAITING = 1024 * 1024;
const NO_HOOKS: Hooks = {};

/**
 * One filter's place in a session: messages go up through it, and writes down. `Member` adds the session's life.
 *
 * A read hold taken above counts here, and the stage keeps one hold on the port beneath until it has emitted all
 * it had. So holds spread down at once and lift from the top, and no stage is fed while it is held.
 */
export abstract class Stage implements Lower {
  session: SessionCore;
  lower: Lower;
  /** The channel beneath, as the filter was given it. */
  readonly channel: Channel<unknown>;
  /** A stage that changes neither direction hands on the channel, and the events, that it was given. */
  upper: Channel<unknown>;
  hooks = NO_HOOKS;
  /** The stage above, if no operator lies between. Otherwise events go to `sink`. */
  next: Stage | undefined = undefined;
  taken = 0;
  emitted = 0;
  failure: Error | undefined = undefined;
  accepting: boolean;
  /** Set while its filter is being taken out of a live pipeline. */
  removed = false;
  disposed = false;
  /** A joint of a live chain has a channel of its own, though it does nothing. */
  isJoint = false;
  /** Whether something is going up from here right now. */
  emitting = false;
  /** Whether `failure` is this filter's own. */
  protected failed = false;
  protected sink: Sink<SessionEvent<unknown>> | undefined = undefined;
  protected milestones = 0;
  /** The milestones whose events have gone up too. */
  protected shown = 0;
  /** Gets the messages in place of the filter. */
  private intercept: ((message: unknown) => void) | undefined = undefined;
  private outbox: Fifo<Notice> | undefined = undefined;
  private holds = 0;
  private releaseLower: (() => void) | undefined = undefined;
  private retained: Retained | undefined = undefined;
  /** Undefined until `finish`; then what waits for the output's end; then true. */
  private finishing: (() => void)[] | true | undefined = undefined;

  constructor(lower: Lower) {
    this.lower = lower;
    this.session = lower.session;
    this.accepting = lower.accepting;
    this.channel = this.upper = lower.upper;
  }

  /** Empty for plumbing, such as a joint. */
  abstract get name(): string;

  /** Takes a signal from beneath. */
  abstract hear(signal: Notice & SessionSignal): void;

  /** A stage that is gone keeps nothing back. */
  get passed(): number {
    return this.disposed ? this.milestones | this.lower.passed : this.milestones;
  }

  get carriesStream(): boolean {
    return this.hooks.emits ? this.hooks.emits === 'stream' : this.lower.carriesStream === true;
  }

  /** Whether what comes out here may differ from what went in. */
  get takesMessages(): boolean {
    return this.isJoint || 'message' in this.hooks;
  }

  /** Whether `finish` has been called. */
  get finishes(): boolean {
    return this.finishing !== undefined;
  }

  /** Whether `finish` has been called, and is still waiting. */
  get unfinished(): boolean {
    return Array.isArray(this.finishing);
  }

  get waitingMessages(): number {
    return this.outbox ? itemsOf(this.outbox).filter(({ type }) => type === 'messageReceived').length : 0;
  }

  get retainedBytes(): number {
    return this.retained?.bytes ?? 0;
  }

  /** What `setup` emits waits until the first event has gone up. */
  protected install(setup: () => Hooks): void {
    this.upper = new PortChannel(this);
    this.emitting = true;
    this.guard(() => (this.hooks = setup()));
    this.emitting = false;
    if (!this.outbox && !this.takesMessages && !('write' in this.hooks || 'resume' in this.hooks))
      this.upper = this.channel;
  }

  sendTo(sink: Sink<SessionEvent<unknown>> | undefined): void {
    this.sink = sink;
    this.next = undefined;
    sink?.inlet?.expect(this, sink);
  }

  // The way up.

  get readsHeld(): boolean {
    if (this.held || this.outbox !== undefined || this.failed) return true;
    // The messages before bad input are still delivered, though the close has begun.
    return this.session.reader.stopped && (this.lower.passed & ~this.milestones & FAILED) === 0;
  }

  get hasWaiting(): boolean {
    return this.outbox !== undefined;
  }

  /** Whether a chunk that is taken now is seen only by filters that borrow it, here and above. */
  get borrows(): boolean {
    const { hooks, next, sink } = this;
    if (this.mustWait || this.intercept !== undefined || this.disposed) return false;
    if (hooks.message !== undefined) return hooks.borrows === true;
    if (hooks.event !== undefined && hooks.borrows !== true) return false;
    return next ? next.borrows : sink !== undefined && isDeaf(sink);
  }

  get muted(): boolean {
    return this.sink === undefined;
  }

  /** A filter that is being removed must be able to finish, though the writes that wait for it fill the queue. */
  private get held(): boolean {
    return this.holds > 0 || (this.session.throttle !== undefined && !this.removed);
  }

  /** For a message that is only passed on. */
  private get mustWait(): boolean {
    return this.outbox !== undefined || this.holds > 0 || this.emitting;
  }

  private get mustQueue(): boolean {
    return this.outbox !== undefined || this.emitting || this.held || dispatcher.current !== this.session;
  }

  /** Takes a message from beneath. `event` is its envelope, if one has been made. */
  take(message: unknown, event?: Received): void {
    if (this.intercept === undefined && this.hooks.message === undefined) this.forward(message, event);
    else this.consume(message);
  }

  private consume(message: unknown): void {
    this.taken++;
    try {
      if (this.intercept !== undefined) this.intercept(message);
      else this.hooks.message?.(message);
    } catch (error) {
      this.fault(error);
    }
  }

  emit(message: unknown): void {
    if (this.failed) return;
    if (this.mustQueue) this.enqueue({ type: 'messageReceived', channel: this.upper, message });
    else this.passMessage(message, undefined);
  }

  /** A message that the filter has seen goes on up, whatever holds the filter takes because of it. */
  private forward(message: unknown, event: Received | undefined): void {
    const waits = this.mustWait;
    if (this.hooks.event !== undefined) {
      event ??= { type: 'messageReceived', channel: this.channel, message };
      try {
        this.hooks.event(event);
      } catch (error) {
        this.fault(error);
      }
    }
    this.taken++;
    if (waits) this.enqueue({ type: 'messageReceived', channel: this.upper, message });
    else this.passMessage(message, event?.channel === this.upper ? event : undefined);
  }

  /** Passes a signal up: at once if it tells of the present, and otherwise in its place among the messages. */
  send(signal: Notice): void {
    if (isUrgent(signal) ? this.emitting : this.mustQueue) this.enqueue(signal);
    else this.pass(signal);
  }

  enqueue(notice: Notice): void {
    if (this.disposed) return;
    const outbox = (this.outbox ??= new Fifo());
    outbox.push(notice);
    if (notice.type === 'messageReceived') keep(notice.message);
    if (outbox.length >= (this.hooks.readAhead ?? 1)) this.releaseLower ??= this.lower.holdReads();
    if (outbox.length === 1) this.scheduleWake();
    if (outbox.length <= MAX_WAITING) return;
    const problem = `A filter emitted more than ${MAX_WAITING} messages while reads were held`;
    this.outbox = undefined;
    this.session.abort(new RxwireError('READ_OVERFLOW', `${problem}; it should stop while context.readsHeld is true`));
  }

  private passMessage(message: unknown, event: Received | undefined): void {
    const { from } = delivery;
    delivery.from = this;
    this.session.tap?.(this, 'message', message);
    this.emitted++;
    this.emitting = true;
    if (this.next !== undefined) this.next.take(message, event);
    else this.sink?.next(event ?? { type: 'messageReceived', channel: this.upper, message });
    this.emitting = false;
    delivery.from = from;
  }

  private pass(notice: Notice): void {
    if (notice.type === 'messageReceived') {
      this.passMessage(notice.message, notice);
      return;
    }
    const milestone = milestoneOf(notice, this.failure);
    // A filter that is put into a live chain is told of the past, which those above the next joint have seen.
    const isRepeat = this.isJoint && (this.shown & milestone & ~SECURED) !== 0;
    const event = 'channel' in notice && !isRepeat ? notice : undefined;
    this.milestones |= milestone;
    if (event) this.shown |= milestone;
    if (event) this.session.tap?.(this, 'signal', event);
    this.emitting = true;
    deliverFrom(this, () => {
      if (this.next) this.next.hear(event ?? withoutChannel(notice));
      else if (event) this.sink?.next(event);
    });
    this.emitting = false;
    if (milestone === FAILED && this.failed) this.session.life.close(this.failure);
    if (milestone & ENDS) catchUpLater(this.session);
  }

  holdReads(by?: Holder): () => void {
    this.holds++;
    if (!this.disposed && !this.hooks.readAhead) this.releaseLower ??= this.lower.holdReads();
    const release = () => {
      if (--this.holds === 0) this.scheduleWake();
    };
    return by ? record(this.session, 'reads', by, release, this) : release;
  }

  wake(): void {
    while (this.outbox && !this.held) {
      const notice = this.outbox.shift();
      if (this.outbox.length === 0) this.outbox = undefined;
      this.pass(notice);
    }
    if (this.hooks.resume && !this.readsHeld && !this.disposed) this.guard(() => this.hooks.resume?.());
    if (this.holds === 0 && !this.outbox) this.unholdLower();
    this.session.life.check();
  }

  /** Gives up what waits to go up. */
  takeWaiting(): Notice[] {
    const notices = this.outbox?.takeAll() ?? [];
    this.outbox = undefined;
    this.scheduleWake();
    return notices;
  }

  /** Gives up the messages among that. */
  takeMessages(): unknown[] {
    const notices = this.takeWaiting();
    for (const notice of notices) if (notice.type !== 'messageReceived') this.enqueue(notice);
    return notices.flatMap((notice) => (notice.type === 'messageReceived' ? [notice.message] : []));
  }

  /** Sends the messages from beneath to `intercept`, or with undefined to the filter again, unless it has failed. */
  divert(intercept: ((message: unknown) => void) | undefined): void {
    if (!this.failed) this.intercept = intercept;
  }

  /** Puts this stage on another port, holds and all. */
  moveOnto(lower: Lower): void {
    const release = this.releaseLower;
    this.lower = lower;
    this.releaseLower = release && lower.holdReads();
    release?.();
  }

  private scheduleWake(): void {
    this.session.run(() => this.wake());
  }

  private unholdLower(): void {
    const release = this.releaseLower;
    this.releaseLower = undefined;
    release?.();
  }

  // The way down.

  accept(message: unknown): void {
    this.session.tap?.(this, 'write', message);
    if (this.hooks.write !== undefined) this.hooks.write(message);
    else this.write(message);
  }

  write(message: unknown): void {
    if (this.lower.accepting) this.lower.accept(message);
  }

  /** Keeps the two parts apart, down to the first that needs them whole. `head` is not kept. */
  writeJoined(head: Uint8Array, body: Uint8Array): void {
    const { lower } = this;
    const { writer } = lower.session;
    if (!lower.accepting) return;
    if (lower.session.tap !== undefined) lower.accept(concat([head, body]));
    else if (lower.session === lower && writer.queue.pushJoined !== undefined) {
      writer.queue.pushJoined(head, body);
      writer.grew();
    } else if (lower instanceof Stage && !lower.hooks.write) lower.writeJoined(head, body);
    else lower.accept(concat([head, body]));
  }

  retain(bytes: number): () => void {
    keepAll();
    return (this.retained ??= new Retained(this)).add(bytes);
  }

  mark(marker: Marker): void {
    this.afterRetained(() => this.lower.mark(marker));
  }

  /** Nothing more will be written from above. Calls `done` when all of the filter's output has gone down. */
  finish(done: () => void): void {
    if (this.finishing === true) done();
    else if (this.finishing) this.finishing.push(done);
    else {
      this.finishing = [done];
      const finished = () => this.afterRetained(() => this.markFinished());
      if (!this.hooks.finish || !this.guard(() => this.hooks.finish?.(finished))) finished();
    }
  }

  private afterRetained(task: () => void): void {
    if (this.retained) this.retained.afterwards(task);
    else task();
  }

  private markFinished(): void {
    const waiting = this.finishing;
    this.finishing = true;
    if (waiting !== true) for (const done of waiting ?? []) done();
  }

  // Failure, and the end.

  fail(error: Error): void {
    if (this.failed || this.disposed) return;
    // What follows bad input on a stream is no message. On datagrams it is.
    this.intercept = () => this.channel.transport.framing === 'datagram' && this.session.dropped();
    this.failed = true;
    this.failure = error;
    // Never released: the session is about to close.
    this.lower.holdReads(this);
    this.enqueue({ type: 'exceptionCaught', channel: this.upper, error });
  }

  fault(error: unknown): void {
    const { reporter, life } = this.session;
    const { state } = life;
    if (reporter) reporter(error);
    else if (this.failed || this.disposed || state === 'closed') printError(error);
    if (state === 'closing') this.session.life.close(toError(error));
    this.fail(toError(error));
  }

  /** Runs a hook. False if it threw, which fails the session. */
  guard(hook: () => unknown): boolean {
    try {
      hook();
      return true;
    } catch (error) {
      this.fault(error);
      return false;
    }
  }

  /** Ends the Observable above with `error`. */
  abandon(error: unknown): void {
    this.sink?.error(error);
  }

  /** The subscriber has left, but the stage may still have output to finish. */
  mute(): void {
    this.sendTo(undefined);
  }

  protected release(): void {
    this.disposed = true;
    this.mute();
    this.outbox = undefined;
    if (this.hooks.dispose) this.guard(() => this.hooks.dispose?.());
    if (this.failed) this.session.life.close(this.failure);
    this.retained?.abandon();
    this.markFinished();
    // This waits for an unsubscription to reach the core, so that it lets no more input through.
    this.session.run(() => this.unholdLower());
  }
}
