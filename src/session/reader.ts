import { sizeOf } from '../bytes/size-of';
import type { Transport } from '../contracts/transport';
import { now } from '../support/clock';
import { Fifo } from '../support/fifo';
import type { Counters } from './counters';
import { dispatcher, type Owner } from './dispatcher';

export interface ReaderOwner extends Owner {
  readonly writer: { corked: boolean; uncork(): void };
  readonly link: Transport<unknown, unknown>;
  readonly counters: Counters;
  readonly life: { readonly link: string };
  run(task: () => void): void;
  deliver(message: unknown): void;
  deliverEnd(): void;
}

/**
 * The incoming half of a session: read holds, and what arrives during one. The transport is paused only when
 * something does arrive, so a short hold costs no system call.
 */
export class Reader {
  /** `'ended'` once the peer has finished sending, and `'delivered'` when that has gone up, behind all it sent. */
  input: 'open' | 'ended' | 'delivered' = 'open';
  /** Whether the session is closing, so that input is thrown away. */
  stopped = false;
  /** During a hold, the reading time so far. Otherwise, how far that is behind the clock. */
  time = 0;
  /** The messages that wait. Others only read it. */
  inbox: Fifo<unknown> | undefined = undefined;
  readonly #owner: ReaderOwner;
  /** Starts at 1, until there is a subscriber. */
  #holds = 1;
  #resumedAt = 0;
  #paused = false;

  constructor(owner: ReaderOwner) {
    this.#owner = owner;
  }

  get held(): boolean {
    return this.#holds > 0;
  }

  /** Since when the peer has been free to send, and has not. */
  get silentSince(): number {
    return this.#holds > 0 ? now() : Math.max(this.#owner.counters.readAt, this.#resumedAt);
  }

  received(message: unknown): void {
    const owner = this.#owner;
    const { counters, link, writer } = owner;
    counters.bytesRead += sizeOf(message);
    counters.read();
    if (this.stopped || this.input !== 'open') return;
    const blocked = this.#holds > 0 || this.inbox !== undefined;
    if (!blocked && !dispatcher.busy) {
      // The replies to it leave together, as soon as it has been handled.
      writer.corked = true;
      dispatcher.inline(() => owner.deliver(message), owner);
      writer.uncork();
      return;
    }
    (this.inbox ??= new Fifo()).push(message);
    if (dispatcher.busy) this.#schedule();
    if (blocked && !this.#paused) {
      this.#paused = true;
      link.pause();
    }
  }

  end(): void {
    if (this.input !== 'open') return;
    this.input = 'ended';
    if (!this.inbox) this.#schedule();
  }

  /** Runs `task` behind the messages that wait only because they came during other work. */
  afterInbox(task: () => void): void {
    if (this.inbox) this.#owner.run(task);
    else task();
  }

  /** Returns what must be called just once. */
  hold(): () => void {
    if (this.#holds++ === 0) this.time = this.#owner.counters.clock() - this.time;
    return () => this.release();
  }

  release(): void {
    if (--this.#holds > 0) return;
    this.#resumedAt = this.#owner.counters.clock();
    this.time = this.#resumedAt - this.time;
    if (this.inbox || this.input === 'ended') this.#schedule();
  }

  /** Gives up the messages that have not been delivered. */
  takeWaiting(): unknown[] {
    return this.inbox?.takeAll() ?? [];
  }

  /** From here on input is read and thrown away: left unread, it would turn our close into a reset. */
  stop(failed: boolean): void {
    const { link } = this.#owner;
    const unread = this.takeWaiting();
    this.stopped = true;
    if (failed && link.takeBack) link.takeBack(unread);
    else this.#unpause();
  }

  #schedule(): void {
    this.#owner.run(() => this.#deliverNext());
  }

  /** One message a task, so that what a handler causes comes before the next. */
  #deliverNext(): void {
    if (this.#holds > 0 || this.stopped) return;
    if (this.inbox?.length) {
      this.#owner.deliver(this.inbox.shift());
      this.#schedule();
      return;
    }
    this.inbox = undefined;
    const ended = this.input === 'ended';
    this.#unpause();
    if (!ended) return;
    this.input = 'delivered';
    this.#owner.deliverEnd();
  }

  #unpause(): void {
    if (!this.#paused) return;
    this.#paused = false;
    if (this.#owner.life.link !== 'gone') this.#owner.link.resume();
  }
}

/** A clock that stands still during holds. */
export function readingTimeOf({ held, time }: Pick<Reader, 'held' | 'time'>): number {
  return held ? time : now() - time;
}
