import type { Channel } from '../contracts/channel';
import type { SessionEvent } from '../contracts/events';
import type { FilterContext, FilterHooks } from '../contracts/filter';
import { counted } from '../support/counted';
import { Fifo } from '../support/fifo';
import { keep, loans } from '../support/loans';
import { BOOLEAN, LIMIT } from '../support/options';

/** Options of `respond` and `respondMany`. */
export interface RespondOptions {
  /** How many messages may be waiting for their replies. Default 1. */
  concurrency?: number;
  /** Whether replies go out in the order of their messages. Default true. */
  ordered?: boolean;
}

/**
 * `Out`, not inferred from. Behind a filter such as `detectIdle`, TypeScript reads a handler before it knows `Out`,
 * and would widen `{ kind: 'pong' }` to `{ kind: string }`; the literal types here stop that.
 */
export type Reply<Out> = NoInfer<Out> | (unknown extends NoInfer<Out> ? Literals : never);

interface Literals {
  readonly [key: string]: '' | 0 | true | Literals;
}

export const RESPOND_RULES = { concurrency: LIMIT, ordered: BOOLEAN };

/** The answering of one message, where that takes time. */
export interface Job {
  /** Runs `task` when it is this job's turn to write, and the session is writable. */
  whenDue(task: () => void): void;
  done(): void;
  fail(error: unknown): void;
}

interface Turn {
  task: (() => void) | undefined;
}

/** What `respond` and `respondMany` share: concurrency, order, and keeping the session open for pending replies. */
export abstract class Responder<In, Out, Result> implements FilterHooks<In, Out, Out> {
  protected readonly context: FilterContext<Out, In>;
  private readonly handler: (message: In, channel: Channel<Out>) => Result;
  private readonly concurrency: number;
  private readonly ordered: boolean;
  private pending = 0;
  private handling = false;
  private failed = false;
  protected disposed = false;
  private closed = false;
  private turns: Fifo<Turn> | undefined = undefined;
  /** Messages that an asynchronous stock operator beneath delivered in spite of the hold. */
  private early: Fifo<In> | undefined = undefined;
  private releaseReads: (() => void) | undefined = undefined;
  private releaseClose: (() => void) | undefined = undefined;
  private exceptions: (() => void)[] | undefined = undefined;
  private onIdle: (() => void) | undefined = undefined;

  constructor(
    context: FilterContext<Out, In>,
    options: RespondOptions,
    handler: (message: In, channel: Channel<Out>) => Result,
  ) {
    this.context = context;
    this.handler = handler;
    this.concurrency = options.concurrency ?? 1;
    this.ordered = options.ordered ?? true;
  }

  event(event: SessionEvent<In, Out>): void {
    if (event.type === 'messageReceived') {
      if (this.pending < this.concurrency && !this.early) this.handle(event.message);
      else (this.early ??= new Fifo()).push(keep(event.message));
    } else if (event.type === 'inputClosed' && this.pending > 0) {
      this.releaseClose ??= this.context.hold('close');
    } else if (event.type === 'closed') this.closed = true;
  }

  /** A last word on bad input must not overtake the replies before it. */
  exceptionCaught(_: Error, done: () => void): void {
    if (!this.mustWait) {
      done();
      return;
    }
    const release = this.context.hold('reads');
    (this.exceptions ??= []).push(done, release);
  }

  /** A handler that calls `close` or `end` still has its reply sent. */
  finish(done: () => void): void {
    this.onIdle = done;
    this.checkIdle();
  }

  takeUnread(): In[] {
    const messages = this.early?.takeAll() ?? [];
    this.early = undefined;
    return messages;
  }

  waiting(): string | undefined {
    const count = this.pending + (this.early?.length ?? 0);
    return count > 0 ? `${counted(count, 'message')} to answer` : undefined;
  }

  dispose(): void {
    this.disposed = true;
  }

  protected abstract answer(result: Result): void;

  /** Whether the subscriber has left before the session had closed, so that no event tells of a lost reply. */
  protected get abandoned(): boolean {
    return this.disposed && !this.closed;
  }

  /** Whether earlier replies must go out first. */
  protected get mustWait(): boolean {
    return this.ordered && this.pending > 0;
  }

  protected begin(): Job {
    if (++this.pending >= this.concurrency) this.releaseReads ??= this.context.hold('reads');
    const turn: Turn = { task: undefined };
    if (this.ordered) (this.turns ??= new Fifo()).push(turn);
    const whenDue = (task: () => void) => {
      if (this.ordered && this.turns?.peek() !== turn) turn.task = task;
      else this.perform(task, done);
    };
    let endLoan = loans.current?.extend();
    const done = () => {
      endLoan?.();
      endLoan = undefined;
      this.end();
    };
    const fail = (error: unknown) => {
      if (this.disposed) this.context.fault(error);
      whenDue(() => {
        throw error;
      });
    };
    return { whenDue, done, fail };
  }

  private handle(message: In): void {
    if (this.failed) return;
    this.handling = true;
    try {
      this.answer(this.handler(message, this.context.channel));
    } catch (error) {
      if (this.mustWait) this.begin().fail(error);
      else this.fail(error);
    }
    this.handling = false;
    if (this.onIdle) this.checkIdle();
  }

  private perform(task: () => void, done: () => void): void {
    if (this.disposed) return;
    try {
      if (this.failed && this.ordered) done();
      else task();
    } catch (error) {
      this.fail(error);
      done();
    }
  }

  private fail(error: unknown): void {
    this.failed = true;
    this.context.fault(error);
  }

  private end(): void {
    // As a task, so that a long run of finished jobs does not recurse.
    this.context.run(() => {
      this.pending--;
      this.turns?.shift();
      const task = this.turns?.peek()?.task;
      if (task) this.perform(task, this.end.bind(this));
      while (this.early && this.pending < this.concurrency) {
        const message = this.early.shift();
        if (this.early.length === 0) this.early = undefined;
        this.handle(message);
      }
      if (this.pending < this.concurrency) {
        this.releaseReads?.();
        this.releaseReads = undefined;
      }
      this.checkIdle();
    });
  }

  private checkIdle(): void {
    if (this.pending > 0 || this.handling) return;
    for (const task of this.exceptions?.splice(0) ?? []) task();
    const onIdle = this.onIdle;
    this.releaseClose?.();
    this.onIdle = this.releaseClose = undefined;
    onIdle?.();
  }
}
