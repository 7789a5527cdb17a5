import type { Channel } from '../contracts/channel';
import type { Dispatcher } from './dispatcher';
import type { SessionEvent } from '../contracts/events';
import { Fifo } from '../support/fifo';
import { once } from '../support/once';
import type { Counters } from './stats';
import { now } from '../support/time';
import type { Transport } from '../contracts/transport';
import { sizeOf } from '../queues/write-queue';

export interface ReaderOwner<In, Out> {
  readonly link: Transport<In, Out>;
  readonly channel: Channel<Out>;
  readonly counters: Counters;
  readonly dispatcher: Dispatcher;
  readonly writer: { corked: boolean; uncork(): void };
  deliver(event: SessionEvent<In, Out>): void;
  readonly closer: { check(): void };
}

/**
 * The incoming half of a session: read holds, and what arrives during one. The transport is paused only when
 * something does arrive, so a short hold costs no system call.
 */
export class Reader<In, Out> {
  /** Set while reads are held because the session is unwritable. This stops every stage. */
  throttled = false;
  /** Whether the peer has finished sending. */
  ended = false;
  endDelivered = false;
  /** Whether the session is closing, so that input is thrown away. */
  stopped = false;
  private readonly owner: ReaderOwner<In, Out>;
  private holds = 0;
  private resumedAt = 0;
  private paused = false;

  private inbox: Fifo<SessionEvent<In, Out>> | undefined = undefined;

  constructor(owner: ReaderOwner<In, Out>) {
    this.owner = owner;
  }

  get held(): boolean {
    return this.holds > 0 || this.throttled;
  }

  /** Since when the peer has been free to send. */
  get freeSince(): number {
    return this.held ? now() : this.resumedAt;
  }

  /** Since when the peer has been free to send, and has not. */
  get silentSince(): number {
    return Math.max(this.owner.counters.lastReadAt, this.owner.counters.createdAt, this.freeSince);
  }

  received(message: In): void {
    const { counters, dispatcher, writer, channel } = this.owner;
    counters.bytesRead += sizeOf(message);
    counters.lastReadAt = now();
    if (this.stopped || this.ended) return;
    const event = { type: 'messageReceived', channel, message } as const;
    if (dispatcher.busy || this.held || this.inbox) {
      this.enqueue(event);
      return;
    }
    counters.messagesRead++;
    dispatcher.busy = writer.corked = true;
    this.owner.deliver(event);
    dispatcher.finish();
    writer.uncork();
  }

  end(): void {
    if (this.ended) return;
    this.ended = true;
    this.enqueue({ type: 'inputClosed', channel: this.owner.channel });
  }

  /** Delivers `event` in its place among the messages. */
  enqueue(event: SessionEvent<In, Out>): void {
    if (this.stopped) return;
    const first = !this.inbox;
    (this.inbox ??= new Fifo()).push(event);
    if (event.type === 'messageReceived' && !this.paused) {
      this.paused = true;
      this.owner.link.pause();
    }
    if (first) this.schedule();
  }

  hold(): () => void {
    this.holds++;
    return once(() => {
      if (--this.holds === 0) this.resume();
    });
  }

  resume(): void {
    this.resumedAt = now();
    if (this.inbox) this.schedule();
  }

  /** Gives up the events that have not been delivered. */
  takeWaiting(): SessionEvent<In, Out>[] {
    return this.inbox?.takeAll() ?? [];
  }

  /** From here on input is read and thrown away: left unread, it would turn our close into a reset. */
  discard(linkAlive: boolean): void {
    this.stopped = true;
    this.inbox = undefined;
    if (linkAlive) this.unpause();
  }

  /** The link is gone, and must not be resumed. */
  forgetLink(): void {
    this.paused = false;
  }

  private schedule(): void {
    this.owner.dispatcher.run(() => {
      this.deliverNext();
    });
  }

  /** One event a task, so that what a handler causes comes before the next message. */
  private deliverNext(): void {
    if (this.held || !this.inbox) return;
    if (this.inbox.length === 0) {
      this.inbox = undefined;
      this.unpause();
      return;
    }
    const event = this.inbox.shift();
    if (event.type === 'messageReceived') this.owner.counters.messagesRead++;
    this.endDelivered ||= event.type === 'inputClosed';
    this.owner.deliver(event);
    if (event.type === 'inputClosed') this.owner.closer.check();
    this.schedule();
  }

  private unpause(): void {
    if (!this.paused) return;
    this.paused = false;
    this.owner.link.resume();
  }
}
