import type { ObservableInput } from 'rxjs';
import type { Data } from '../bytes/data';
import type { Recording } from '../capture/recording';
import type { Filter, Session } from '../contracts/events';
import { limitsOf, type SessionOptions } from '../contracts/session-options';
import { codeOf, escapeText, show } from '../errors';
import { FUNCTION, TEXT, required } from '../support/options';
import { compareOutput, preview, type Difference } from './compare-output';
import { SELECTION_RULES, loadRecording, type CaptureSelection } from './load-recording';
import { Playback, type Played } from './playback';
import { inVirtualTime } from './run-marbles';

/** Options of {@link replayCapture}. */
export interface ReplayOptions<Pipeline> extends CaptureSelection, SessionOptions {
  /** The filters under test. For a client, a function that takes the session, and may be `async`. */
  pipeline: Pipeline;
  /** The code of the error that the session must end with. Without it, any but a recorded reset fails the test. */
  errorCode?: string;
}

const RULES = { ...SELECTION_RULES, pipeline: required(FUNCTION), errorCode: TEXT };
/** How many timers may fire: so many for each recorded step, and so many besides. */
const MAX_STEPS = { each: 100, besides: 1_000_000 };

/**
 * Plays the peer of a captured connection to a pipeline, in virtual time, and rejects if the pipeline does not write
 * what was written then. It reads the files of `capture`, tcpdump and Wireshark. It resolves to the messages that
 * came out of the pipeline.
 *
 * @example
 * ```ts
 * await replayCapture('meters.pcapng', { pipeline: pipe(lines(), respond(lookUp)) });
 * ```
 */
export function replayCapture<In extends Data = Uint8Array, Out = Data, NextIn = In, NextOut = Out>(
  capture: string | URL | Uint8Array,
  options: ReplayOptions<Filter<In, Out, NextIn, NextOut>>,
): Promise<NextIn[]>;
/** For a pipeline that ends in plain values, or a function that drives a client. It resolves to those values. */
export function replayCapture<In extends Data = Uint8Array, Out = Data, Value = unknown>(
  capture: string | URL | Uint8Array,
  options: ReplayOptions<(session: Session<In, Out>) => ObservableInput<Value>>,
): Promise<Value[]>;
export async function replayCapture(
  capture: string | URL | Uint8Array,
  options: ReplayOptions<(session: Session<Data>) => ObservableInput<unknown>>,
): Promise<unknown[]> {
  limitsOf('replayCapture', options, true, RULES);
  const recording = await loadRecording('replayCapture', capture, options);
  const limits = limitsOf('replayCapture', options, recording.side === 'server', RULES);
  let played!: Played;
  await inVirtualTime(async () => (played = await new Playback(recording, limits).play(options.pipeline)), {
    maxSteps: MAX_STEPS.besides + MAX_STEPS.each * recording.steps.length,
    until: 'the test returns',
  });
  judge(recording, played, options);
  return played.values;
}

function judge(recording: Recording, played: Played, { errorCode }: ReplayOptions<unknown>): void {
  const { side, steps, framing, endsEarly } = recording;
  const { written, error, thrown, wasReset } = played;
  const expected = steps.flatMap((step) => (step.type === 'data' && step.from === side ? [step.bytes] : []));
  const difference = compareOutput(expected, written, framing);
  if (difference && !(difference.kind === 'more' && endsEarly)) {
    const cause = thrown ? thrown.error : error;
    const failure = cause instanceof Object && 'message' in cause ? [`The replay met ${describe(cause as Error)}`] : [];
    throw new Error([difference.message, ...failure, ...contextOf(recording, difference)].join('\n'), { cause });
  }
  if (thrown) throw thrown.error;
  if (errorCode !== undefined && codeOf(error) !== errorCode)
    throw new Error(
      `The session should fail with ${errorCode}, but ${error ? `met ${describe(error)}` : 'did not fail'}`,
      { cause: error },
    );
  if (errorCode === undefined && error && !wasReset) {
    const cure = codeOf(error) === undefined ? '' : `\nIf it should, set errorCode: ${show(codeOf(error))}`;
    throw new Error(`The output is as recorded, but the session failed with ${describe(error)}${cure}`, {
      cause: error,
    });
  }
}

function describe(error: Error): string {
  const code = codeOf(error);
  return escapeText(`${typeof code === 'string' ? code : error.name}: ${error.message}`);
}

/** Where to look in the capture, and what else may explain it. */
function contextOf({ side, steps, beginsLate }: Recording, { index, kind }: Difference): string[] {
  const chunks = steps.filter((step) => step.type === 'data');
  const write = chunks.filter(({ from }) => from === side).at(index);
  const input = chunks.slice(0, write && chunks.indexOf(write)).findLast(({ from }) => from !== side);
  const lines = [`The pipeline played the ${side}.`];
  if (write) lines[0] += ` The expected bytes are in packet ${write.packet}, at ${write.at} ms.`;
  if (input)
    lines.push(`The last input before that is in packet ${input.packet}, at ${input.at} ms: ${preview(input.bytes)}`);
  if (beginsLate) lines.push('The capture began after the connection did, so the pipeline has missed its start.');
  if (kind === 'more' && input && input.at > 0 && steps.every(({ type }) => type === 'data'))
    lines.push(`If the capture was stopped before the reply to that, set untilMs: ${input.at}`);
  return lines;
}
