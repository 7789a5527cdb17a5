import type { Data } from '../bytes/data';
import type { Timer } from '../support/time';
import type { Channel, HoldKind } from './channel';
import type { SessionEvent, SessionSignal, SessionSignals } from './events';

export type { Timer };

/** One filter's place in one session: what its hooks use to reach the stages beneath and above. */
export interface FilterContext<Out, NextIn> {
  /** The channel beneath this filter. Writing to it counts as a new message, such as a ping. */
  readonly channel: Channel<Out>;
  /** True when nothing should be emitted. A filter with more to emit waits for its `resume` hook. */
  readonly readsHeld: boolean;
  /** True once the filter is being taken out of a live pipeline; its `inputClosed` hook is then no end of input. */
  readonly removed: boolean;
  /** Whether the messages that this filter takes are chunks of a byte stream, cut at any place. */
  readonly carriesStream: boolean;
  /** What the nearest `write` hook beneath has said that it takes, as in {@link FilterHooks.writeTakes}. */
  readonly writeTakes: 'data' | 'values' | undefined;
  /** The error with which this filter, or one beneath, has failed the session. No message follows it. */
  readonly failure: Error | undefined;
  /** Passes a message up. During a hold it waits here, up to 1,048,576 messages. */
  emit(message: NextIn): void;
  /** Passes another event up. `idle` goes at once; the others keep their place among the messages. */
  signal(signal: SessionSignal): void;
  /** Passes down what a written message turned into. */
  write(message: Out): boolean;
  /** Passes down a header and a body as one message, without joining them if it can. `head` may be reused. */
  writeJoined(this: FilterContext<Data, NextIn>, head: Uint8Array, body: Uint8Array): boolean;
  /**
   * Ask this before passing down, outside the `write` hook, what was not retained. It is false once the output has
   * ended; and as `channel.write` does, it aborts a session that is over `maxQueuedBytes`.
   */
  admitWrite(): boolean;
  /** Counts written bytes that wait in this filter as queued, until the returned function is called. */
  retain(bytes: number): () => void;
  /** Like `channel.hold`, but owned by this filter, and also released when the filter is disposed of. */
  hold(what: HoldKind): () => void;
  /** Milliseconds on a clock for durations: it never steps, and under `TestScheduler.run` it is virtual time. */
  now(): number;
  /** A clock like `now` that stands still while reads are held. It measures the time that the peer has had to send. */
  readingTime(): number;
  /** When, by `now`, bytes last moved in that direction, or else when the session began. */
  activeAt(direction: 'reads' | 'writes'): number;
  /**
   * Since when, by `now`, the peer has kept us waiting: by sending nothing while reads are not held, or by taking
   * none of the bytes that the link has for it. It is the present while any delay is our own.
   */
  waitingSince(direction: 'reads' | 'writes'): number;
  /** Since when, by the wall clock, no bytes have moved in that direction. Time during which reads are held does not count. */
  idleSince(direction: 'reads' | 'writes'): number;
  /** Counts a message that was given up on purpose. */
  countDropped(): void;
  /** Emits `exceptionCaught` after the messages so far, then closes gracefully with `error`. */
  fail(error: Error): void;
  /** Like `fail`, for an error thrown by user code, which `serve` also reports. */
  fault(error: unknown): void;
  /** Reports an error of user code as `fault` does, but leaves the session as it is. */
  report(error: unknown): void;
  /** Calls `listener` the moment the session closes, even if the filter has been disposed of by then. */
  whenClosed(listener: (closed: SessionSignals['closed']) => void): void;
  /** Runs `task` as a hook is run: in turn with the session's events, and failing the session if it throws. */
  run(task: () => void): void;
  /** A timer whose callback is `run`. It is cancelled when the filter is disposed of. */
  timer(callback: () => void): Timer;
}

/** What a filter does. Each hook is optional; whatever has no hook passes through unchanged. */
export interface FilterHooks<In, Out, NextOut> {
  /** Takes a received message, and passes on what it makes of it with `emit`. */
  message?(message: In): void;
  /** Whether it emits whole frames or chunks of a stream, where that differs from what it takes. `text` goes by this. */
  readonly emits?: 'frames' | 'stream';
  /** Whether it only emits messages as it took them, as a queue does. A live change goes by this, and by `emits`. */
  readonly verbatim?: boolean;
  /**
   * Whether it has finished with a chunk's bytes when `message` or `event` returns, or else sees to that by
   * `bytes/lent.ts`. The chunks that only such filters see are read into memory that is used again.
   * @internal
   */
  readonly borrows?: boolean;
  /** Takes a written message, and passes on what it makes of it with `write`. What it throws, the writer gets. */
  write?(message: NextOut): void;
  /**
   * What `write` takes: only bytes or text, any plain value, or whatever the stage beneath takes. Without this it may
   * take anything, so `respond` gives it an Observable as a message, in place of that Observable's value.
   */
  readonly writeTakes?: 'data' | 'values' | 'as beneath';
  /**
   * Sees each event, other than those that `message` takes, before it is passed on. It sees the events of the
   * session's life even if an operator beneath drops them, or if they came before the filter did.
   */
  event?(event: SessionEvent<In, Out>): void;
  /** `readsHeld` has become false. */
  resume?(): void;
  /** The peer has finished sending. Emit what is left, then call `done`, which passes the event on. */
  inputClosed?(done: () => void): void;
  /** The transport has seen the end of input, which may still be behind held messages. */
  peerEnded?(): void;
  /** An error is on its way up. Emit what belongs before it, then call `done`. A close waits for that. */
  exceptionCaught?(error: Error, done: () => void): void;
  /** A graceful close has begun. */
  closing?(error: Error | undefined): void;
  /** Nothing more will be written from above. Write what is left, then call `done`. */
  finish?(done: () => void): void;
  /** Whether unsubscribing, too, waits for `finish`, for at most `closeTimeoutMs`. */
  readonly finishOnUnsubscribe?: boolean;
  /** Lets the stage beneath go on during a hold, until this many messages wait here. */
  readonly readAhead?: number;
  /** `removed` has become true. What the filter still writes goes ahead of later writes, which may keep the session unwritable. */
  removing?(): void;
  /** Forgets the input that has been taken but not emitted, for STARTTLS. Without it, `takeUnread` is used. */
  discardUnread?(): void;
  /** Gives up the input that has been taken but not emitted, when the pipeline changes. */
  takeUnread?(): In[];
  /** For `explain`: what the filter has kept or is waiting for, such as "3 bytes of an unfinished frame"; if anything. */
  waiting?(): string | undefined;
  /** The session has closed, its subscriber has left, or the filter was removed. */
  dispose?(): void;
}

/** Makes a filter's state and hooks, once for each session. */
export type FilterSetup<In, Out, NextIn, NextOut> = (
  context: FilterContext<Out, NextIn>,
) => FilterHooks<In, Out, NextOut>;
