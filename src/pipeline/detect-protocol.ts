import { identity, pipe, type Observable } from 'rxjs';
import { CompositeBuffer } from '../bytes/composite-buffer';
import { isData, startsWith, toBytes, type Data } from '../bytes/data';
import { hexDump } from '../bytes/hex';
import type { Attributes } from '../contracts/attributes';
import type { Channel } from '../contracts/channel';
import type { Filter } from '../contracts/events';
import type { FilterContext, FilterHooks } from '../contracts/filter';
import { RxwireError } from '../errors';
import { counted } from '../support/counted';
import { keep } from '../support/loans';
import { DURATION, FUNCTION, LIMIT, checkOptions, checkValue, required, rule } from '../support/options';
import { liveChain } from './chain';
import { ChoiceGate } from './choice-gate';
import { builtIn } from './define-filter';
import type { UntypedFilter } from './entry';
import { whileHeld } from './explain';
import type { Member } from './member';
import { stageFilter } from './router';

/** The bytes that a protocol starts with, or a test of all bytes so far that gives undefined while it needs more. */
export type ProtocolTest = Data | ((start: Uint8Array) => boolean | undefined);

/** Options of {@link detectProtocol}. */
export interface DetectProtocolOptions<In = never, Out = unknown> {
  /** The pipeline for a peer that passes no test, or none within the limits. Without it, that peer's session fails. */
  otherwise?: Filter<Uint8Array, Data, In, Out>;
  /** How long to wait for the first bytes; a peer that waits to be greeted waits this long. Default 10 s. */
  timeoutMs?: number;
  /** How many bytes the tests may ask for. Default 16 KiB. */
  maxLength?: number;
}

type Choice = readonly [test: ProtocolTest, pipeline: Filter<Uint8Array, Data, unknown, never>];
type EventOf<Pipeline> = Pipeline extends (source: never) => Observable<infer Event> ? Event : never;
type Received<Event> = Event extends { type: 'messageReceived'; message: infer In } ? In : never;
type Written<Event> = [Event] extends [{ channel: Channel<infer Out> }] ? Out : never;
type Test = (start: Uint8Array) => boolean | undefined;

const isChoice = (value: unknown) =>
  Array.isArray(value) && (isData(value[0]) || FUNCTION.accepts(value[0])) && FUNCTION.accepts(value[1]);
const CHOICES = required(
  rule('an array of [test, pipeline] pairs', (value) => Array.isArray(value) && value.every(isChoice)),
);

/**
 * Looks at a session's first bytes, and runs the pipeline of the first test that they pass. That pipeline gets
 * those bytes too. What is written above this filter waits until the choice is made, and then goes through it.
 *
 * @example
 * ```ts
 * session.pipe(detectProtocol([['<', lines()]], { otherwise: pipe(octetCounted(), text()) }));
 * ```
 */
export function detectProtocol<const Choices extends readonly Choice[], In = never, Out = unknown>(
  choices: Choices,
  options: DetectProtocolOptions<In, Out> = {},
): Filter<Uint8Array, Data, In | Received<EventOf<Choices[number][1]>>, Out & Written<EventOf<Choices[number][1]>>> {
  checkValue('detectProtocol', 'choices', choices, CHOICES);
  checkOptions('detectProtocol', options, { otherwise: FUNCTION, timeoutMs: DURATION, maxLength: LIMIT });
  const tests = choices.map(([test]) => (typeof test === 'function' ? test : prefixTest(toBytes(test))));
  const gates = new WeakMap<Attributes, ChoiceGate>();
  const choosing = liveChain((chain) => {
    const choose = (index: number) =>
      gate.open(() => {
        const filter = (choices[index]?.[1] ?? options.otherwise) as UntypedFilter;
        chain.remove(chain.entries[0], { name: 'chosen', filter });
      });
    const gate: ChoiceGate = new ChoiceGate(chain.head.session, options.otherwise && (() => choose(-1)));
    gates.set(chain.head.channel.attributes, gate);
    const detector = builtIn<Data, Data>('detectProtocol', (context) => detecting(context, tests, options, choose));
    chain.insert('detectProtocol', detector as UntypedFilter, undefined);
  });
  const waiting = stageFilter(identity<Member>, (stage) => gates.get(stage.channel.attributes)?.hooksFor(stage) ?? {});
  return pipe(choosing, waiting) as ReturnType<typeof detectProtocol<Choices, In, Out>>;
}

/** While a detector that has timed out starts `otherwise`: since when it has waited. One in there waits no longer. */
let waitedSince: number | undefined;

function prefixTest(prefix: Uint8Array): Test {
  return (start) =>
    start.length < prefix.length ? (startsWith(prefix, start) ? undefined : false) : startsWith(start, prefix);
}

/** Keeps the input for its successor. `choose` gets the index of a test, or -1 for `otherwise`. */
function detecting(
  context: FilterContext<Data, Data>,
  tests: readonly Test[],
  { otherwise, timeoutMs = 10_000, maxLength = 16 * 1024 }: DetectProtocolOptions<unknown, never>,
  choose: (index: number) => void,
): FilterHooks<Data, Data, Data> {
  const unread: Data[] = [];
  const start = new CompositeBuffer();
  let settled = false;
  /** The test that has asked for more. */
  let undecided = 0;
  const waiting = () =>
    start.length === 0
      ? 'no input yet to tell the protocol by'
      : `${counted(start.length, 'byte')} (${hexDump(start.toBytes(), 16)}), and test ${undecided + 1} wants more`;
  const settle = (index: number, code = '', problem = '') => {
    settled = true;
    deadline.cancel();
    if (index >= 0 || otherwise) choose(index);
    else context.fail(new RxwireError(code, problem));
  };
  // In reading time, since our own hold is not the peer's silence.
  let since = 0;
  const left = () => since + timeoutMs - context.readingTime();
  const deadline = context.timer(() => {
    const remainingMs = left() + context.now() - deadline.ranOutAt;
    if (remainingMs > 0 || context.readsHeld) {
      deadline.start(context.readsHeld ? Math.max(remainingMs, timeoutMs / 8) : remainingMs);
      return;
    }
    waitedSince = since;
    try {
      const held = whileHeld(context.channel, 'writes');
      const problem = `The peer's protocol was not clear after ${timeoutMs} ms: detectProtocol has ${waiting()}${held}; timeoutMs sets this limit`;
      settle(-1, 'HANDSHAKE_TIMEOUT', problem);
    } finally {
      waitedSince = undefined;
    }
  });
  return {
    event({ type }) {
      if (type !== 'opened') return;
      since = waitedSince ?? context.readingTime();
      deadline.start(left());
    },
    message(data) {
      if (data.length > 0) unread.push(keep(data));
      if (settled || data.length === 0) return;
      const bytes = start.appendCopy(toBytes(data).subarray(0, maxLength - start.length)).toBytes();
      for (const [index, test] of tests.entries()) {
        const verdict = test(bytes);
        undecided = index;
        if (verdict) settle(index);
        if (verdict || (verdict === undefined && bytes.length < maxLength)) return;
      }
      const limit = bytes.length < maxLength ? '' : `, within the ${maxLength} bytes that maxLength allows`;
      settle(-1, 'MALFORMED', `No protocol here starts with ${hexDump(bytes, 16)}${limit}`);
    },
    inputClosed(done) {
      if (!settled && (otherwise || start.length > 0))
        settle(-1, 'TRUNCATED', `The input ended after ${start.length} bytes, before its protocol was clear`);
      done();
    },
    removing() {
      settled = true;
      deadline.cancel();
    },
    takeUnread: () => unread.splice(0),
    waiting: () => (settled ? undefined : waiting()),
  };
}
