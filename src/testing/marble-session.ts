import {
  ReplaySubject,
  Subscription,
  asyncScheduler,
  filter,
  identity,
  map,
  type Observable,
  type OperatorFunction,
} from 'rxjs';
import { TestScheduler } from 'rxjs/testing';
import { ENCODING, charsetOf, type Encoding } from '../bytes/charsets';
import { isBytes, isData, type Data } from '../bytes/data';
import type { Address, Channel, TransportInfo } from '../contracts/channel';
import type { Filter, SessionEvent } from '../contracts/events';
import type { FilterContext, FilterHooks } from '../contracts/filter';
import type { SessionOptions } from '../contracts/session-options';
import { RxwireError, codeOf, toError } from '../errors';
import { builtIn } from '../pipeline/define-filter';
import { connector } from '../session/connector';
import { factsOf } from '../session/control';
import { FUNCTION, OBJECT, TEXT, invalidOption, oneOf } from '../support/options';
import { expectOutput } from './expect-output';
import { isSame } from './is-same';
import { ManualTransport } from './manual-transport';
import { promiseWatch } from './promise-watch';
import type { MarbleHelpers } from './run-marbles';
import { unlent } from './unlent';

/** Where bytes go, a test may give text. */
type OrText<T> = T | (Uint8Array extends T ? string : never);

/** What happens to a session under test. All diagrams start at frame 0, when it opens. */
export interface MarbleScript<In, Out, NextIn, NextOut, Given = In> extends SessionOptions {
  /** The filters under test. */
  pipeline?: Filter<In, Out, NextIn, NextOut>;
  /** What the peer sends. `|` is its half-close, and `#` a reset. */
  input?: string;
  /** The messages that the letters of `input` stand for; a letter that is not here stands for itself. */
  values?: Record<string, Given>;
  /**
   * With this, the strings of `input` arrive as bytes, and one in `expectMessages` may stand for bytes. Without it they
   * stay strings, which the built-in filters take as UTF-8; a byte filter of your own may not.
   */
  encoding?: Encoding;
  /** The kind of link. A `'stream'` may join writes, and on `'datagram'` no frame spans two. Default `'message'`. */
  framing?: TransportInfo['framing'];
  /** At `u` the peer stops reading, with the queue full; at `w` it catches up. */
  writability?: string;
  /** When the subscriber leaves, as in `'^----!'`. A pipeline that never falls quiet needs this. */
  subscription?: string;
  remoteAddress?: Address;
}

/** A session under test. The expectations are checked when `runMarbles` or `TestScheduler.run` ends. */
export interface MarbleSession<In, Out, NextOut> {
  /** Does things to the top of the pipeline: each letter of `marbles` names an action. */
  act(marbles: string, actions: Record<string, (channel: Channel<NextOut>) => unknown>): void;
  /** What reaches the wire, a write a marble. A string also stands for its bytes. */
  expectWritten(marbles: string, values?: Record<string, OrText<Out>>): void;
  /** All that reaches the wire, at whatever time; on a `'stream'`, also however it is cut. A string stands for its bytes. */
  expectOutput(writes: readonly Data[]): void;
  /** The messages at the top of the pipeline. */
  expectMessages(marbles: string, values?: Record<string, OrText<In>>): void;
  /**
   * The events at the top, after `opened`: `m` message, `i` idle, `u` unwritable, `w` writable, `s` secured,
   * `t` message sent, `e` exception, `f` input closed, `x` closed. Any other type is its own name.
   */
  expectEvents(marbles: string, values?: Record<string, string>): void;
  /** When the session closes: `|` cleanly, or `#` with an error of this `code`. */
  expectClosed(marbles: string, code?: string): void;
}

const LETTERS: Partial<Record<string, string>> = {
  messageReceived: 'm',
  idle: 'i',
  secured: 's',
  messageSent: 't',
  exceptionCaught: 'e',
  inputClosed: 'f',
  closed: 'x',
};
const MAX_MARBLES = 10_000;

/**
 * A real session, without a socket or a clock, inside `runMarbles` or `TestScheduler.run`. Like an accepted one, it holds reads
 * while it is unwritable.
 *
 * @example
 * ```ts
 * new TestScheduler(assertMarbles).run((helpers) => {
 *   const session = marbleSession(helpers, { pipeline: respond((n: string) => n + n), input: '-a-|' });
 *   session.expectWritten('-x', { x: 'aa' });
 *   session.expectClosed('---|');
 * });
 * ```
 */
export function marbleSession<In = string, Out = In, NextIn = In, NextOut = Out>(
  helpers: MarbleHelpers,
  script: MarbleScript<In, Out, NextIn, NextOut, OrText<In>>,
): MarbleSession<NextIn, Out, NextOut>;
/** For a pipeline that ends in plain values, as after `messages()`. `expectMessages` sees those. */
export function marbleSession<In = string, Out = In, Value = unknown>(
  helpers: MarbleHelpers,
  script: Omit<MarbleScript<In, Out, In, Out, OrText<In>>, 'pipeline'> & {
    pipeline: OperatorFunction<SessionEvent<In, Out>, Value>;
  },
): MarbleSession<Value, Out, Out>;
export function marbleSession<In, Out, NextIn, NextOut>(
  helpers: MarbleHelpers,
  script: MarbleScript<In, Out, NextIn, NextOut, OrText<In>>,
): MarbleSession<NextIn, Out, NextOut> {
  const events = new ReplaySubject<SessionEvent<NextIn, NextOut>>();
  const received = new ReplaySubject<unknown>();
  const written = new ReplaySubject<unknown>();
  const closed = new ReplaySubject<never>();
  const lifetime = new Subscription();
  let bottom: Channel<Out> | undefined;
  let top: Channel<NextOut> | undefined;
  let marbles = 0;
  const record = <T>(timeline: ReplaySubject<T>, value: T) => {
    timeline.next(value);
    if (++marbles !== MAX_MARBLES) return;
    lifetime.unsubscribe();
    asyncScheduler.schedule(() => {
      throw new RxwireError(
        'INVALID_STATE',
        `The session made ${MAX_MARBLES} marbles and is still going; end it with the subscription option`,
      );
    });
  };
  const transport = new ManualTransport<In, Out>(
    (task) => asyncScheduler.schedule(task),
    (message) => record(written, message),
    script.framing,
  );
  transport.remoteAddress = script.remoteAddress;
  if (!Object.values(script.values ?? {}).every(isData)) transport.writeTakes = 'values';
  const rules = {
    pipeline: FUNCTION,
    input: TEXT,
    values: OBJECT,
    encoding: ENCODING,
    framing: oneOf('stream', 'message', 'datagram'),
    writability: TEXT,
    subscription: TEXT,
    remoteAddress: OBJECT,
  };
  const session = connector('marbleSession', { holdReadsWhileUnwritable: true, ...script }, rules, () => transport);
  const charset = charsetOf(script.encoding);
  const encoded = (value: unknown) => (script.encoding && typeof value === 'string' ? charset.encode(value) : value);
  const play = (diagram: string | undefined) =>
    helpers.cold(diagram ?? '-', undefined, new RxwireError('ECONNRESET', 'The peer reset the link'));

  function start(): void {
    const watched = session.pipe(builtIn<In, Out>('', watch));
    const pipeline = (script.pipeline ?? identity) as Filter<In, Out, NextIn, NextOut>;
    const next = (value: unknown) => {
      if (!isEvent<NextIn, NextOut>(value)) {
        record(received, unlent(value));
        return;
      }
      top = value.channel;
      record(events, value);
      if (value.type === 'messageReceived') received.next(unlent(value.message));
    };
    // A stock operator's error is a failure of the test; the session's own is for `expectClosed`.
    const error = (thrown: unknown) => {
      if (![top, bottom].some((channel) => channel && thrown === factsOf(channel).life.outcome?.error))
        asyncScheduler.schedule(() => {
          throw thrown;
        });
    };
    lifetime.add(pipeline(watched).subscribe({ next, error }));
    play(script.input).subscribe({
      next: (letter) => transport.host?.received(encoded(script.values?.[letter] ?? letter) as In),
      error: (thrown) => transport.host?.closed(toError(thrown)),
      complete: () => transport.host?.inputClosed(),
    });
  }

  function watch(context: FilterContext<Out, In>): FilterHooks<In, Out, Out> {
    bottom = context.channel;
    context.whenClosed(({ error }) => (error ? closed.error(codeOf(error) ?? error.message) : closed.complete()));
    const full = factsOf(context.channel).limits.highWaterMark + 1;
    let releases: (() => void)[] = [];
    play(script.writability).subscribe((letter) => {
      if (letter === 'w') for (const release of releases.splice(0)) release();
      else if (releases.length === 0) releases = [context.channel.hold('writes'), context.retain(full)];
    });
    return {};
  }

  if (!/^[^a-tvx-z]*$/i.test(script.writability?.replace(/\d+(ms|s|m)/g, '') ?? '')) {
    throw invalidOption('marbleSession', 'writability takes only the letters u and w');
  }
  const { subscribedFrame, unsubscribedFrame } = TestScheduler.parseMarblesAsSubscriptions(
    script.subscription ?? null,
    true,
  );
  const { scheduler } = helpers.cold('-');
  if (scheduler instanceof TestScheduler) promiseWatch.spy(scheduler);
  asyncScheduler.schedule(start, subscribedFrame === Infinity ? 0 : subscribedFrame);
  if (unsubscribedFrame !== Infinity) asyncScheduler.schedule(() => lifetime.unsubscribe(), unsubscribedFrame);

  const act = (action: (channel: Channel<NextOut>) => unknown) => {
    const channel = top ?? (bottom as Channel<NextOut> | undefined);
    if (channel) action(channel);
  };
  const legendOf = (diagram: string, values: Record<string, unknown> = {}) => ({
    ...Object.fromEntries(Array.from(diagram, (letter) => [letter, letter])),
    ...values,
  });
  /** Shows bytes as the text that is expected in their place, if they are that. */
  const asExpected = (timeline: Observable<unknown>, diagram: string, values?: Record<string, unknown>) => {
    const given = Object.values(legendOf(diagram, values)).sort((a, b) => Number(isBytes(b)) - Number(isBytes(a)));
    const standsFor = (bytes: Uint8Array) => (value: unknown) =>
      isSame(typeof value === 'string' ? charset.encode(value) : value, bytes);
    return timeline.pipe(map((actual) => (isBytes(actual) ? (given.find(standsFor(actual)) ?? actual) : actual)));
  };
  const expect = (timeline: Observable<unknown>, diagram: string, values?: Record<string, unknown>, error?: unknown) =>
    helpers.expectObservable(timeline).toBe(diagram, legendOf(diagram, values), error);
  return {
    act(diagram, actions) {
      asyncScheduler.schedule(() => {
        play(diagram).subscribe((letter) => asyncScheduler.schedule(() => act(actions[letter])));
      });
    },
    expectWritten: (diagram, values) => expect(asExpected(written, diagram, values), diagram, values),
    expectOutput: (writes) => expectOutput(scheduler, written, writes, transport.info.framing, charset),
    expectMessages: (diagram, values) =>
      expect(script.encoding ? asExpected(received, diagram, values) : received, diagram, values),
    expectEvents(diagram, values) {
      const letters = events.pipe(
        filter(({ type }) => type !== 'created' && type !== 'opened'),
        map((event) =>
          event.type === 'writabilityChanged' ? (event.writable ? 'w' : 'u') : (LETTERS[event.type] ?? event.type),
        ),
      );
      expect(letters, diagram, values);
    },
    expectClosed: (diagram, code) => expect(closed, diagram, {}, code),
  };
}

export function isEvent<In, Out>(value: unknown): value is SessionEvent<In, Out> {
  const { type, channel } = Object(value) as Partial<SessionEvent<In, Out>>;
  return typeof type === 'string' && typeof channel?.hold === 'function';
}
