import type { Channel, HoldKind } from '../contracts/channel';
import { formatAddress } from '../contracts/format-address';
import { toError } from '../errors';
import { portOf, type SessionCore } from '../session/core';
import { OWN_QUEUE, blame, familyOf, holdsOn, type TracedHold } from '../session/holders';
import { now } from '../support/clock';
import { counted } from '../support/counted';
import { textOf, type Explanation, type HoldExplanation, type StageExplanation } from './explanation';
import { Member } from './member';
import { nameOfPlace, placeOf, stagesOf } from './places';
import type { Lower } from './stage';

type Row = { -readonly [Key in keyof StageExplanation]: StageExplanation[Key] };

/**
 * Says what a session is doing now: each stage of its pipeline with what it has taken, passed on and kept, and every
 * hold with its owner and age. Any channel of the session will do. It changes nothing.
 *
 * @example
 * ```ts
 * console.log(explain(channel));
 * ```
 */
export function explain(channel: Channel<never>): Explanation {
  return survey(channel).explanation;
}

/** With the identity of each stage, which is the one that `tap` tells. */
export function survey(channel: Channel<never>): { explanation: Explanation; places: object[] } {
  const family = familyOf(portOf(channel).session);
  const [base] = family;
  const stages = stagesOf(base);
  const rows = rowsOf(base, stages);
  const places = [...rows.keys()];
  const { remoteAddress } = base.link;
  const explanation: Explanation = {
    id: base.id,
    state: family[family.length - 1].life.state,
    remote: remoteAddress && formatAddress(remoteAddress),
    ageMs: ageOf(base.upper),
    bytesRead: base.counters.bytesRead,
    bytesWritten: base.counters.bytesWritten,
    stages: [...rows.values()],
    holds: grouped(holdsOn(base), (hold) => places.indexOf(hostOf(hold, base, stages) ?? {})),
  };
  const text = { value: () => textOf(explanation) };
  Object.defineProperties(explanation, { toString: text, [Symbol.for('nodejs.util.inspect.custom')]: text });
  return { explanation, places };
}

/** For the message of a timeout: who has these kinds of hold, as a clause that starts with a comma; or nothing. */
export function whileHeld(channel: Channel<never>, ...kinds: HoldKind[]): string {
  return blame(portOf(channel).session, ...kinds);
}

/** For the message of a timeout: what the filters that decode have kept of the input, as such a clause. */
export function whileUnread(channel: Channel<never>): string {
  const decoders = stagesOf(portOf(channel).session).filter(({ name, hooks }) => name && 'message' in hooks);
  const notes = decoders.flatMap((stage) => (noteOf(stage) ? [`${stage.name} has ${noteOf(stage) ?? ''}`] : []));
  return notes.length > 0 ? `, and ${notes.join(', and ')}` : '';
}

export function ageOf(channel: Channel<never>): number {
  return Math.round(now() - portOf(channel).session.counters.startedAt);
}

/** The holds alone, which is cheap for a session that has none. */
export function holdsOf(channel: Channel<never>): HoldExplanation[] {
  return grouped(holdsOn(portOf(channel).session), () => -1);
}

function rowsOf(base: SessionCore, stages: readonly Member[]): Map<object, Row> {
  const rows = new Map<object, Row>();
  const add = (key: object, name: string, lower: object | undefined, messagesIn: number, messagesOut: number) => {
    const beneath = lower && Math.max([...rows.keys()].indexOf(lower), 0);
    const row: Row = { name, beneath, messagesIn, messagesOut, waitingMessages: 0, waitingBytes: 0, note: undefined };
    rows.set(key, row);
    return row;
  };
  const addSession = (key: Lower, session: SessionCore, lower: object | undefined, taken?: number) => {
    const waitingMessages = session.reader.inbox?.length ?? 0;
    const row = add(key, nameOfPlace(key), lower, taken ?? session.emitted + waitingMessages, session.emitted);
    Object.assign(row, { waitingMessages, waitingBytes: session.writer.queue.size, note: noteOfLink(session) });
  };
  addSession(base, base, undefined);
  for (const stage of stages) {
    const { gap, hooks, name, taken } = stage;
    if (gap) {
      const given = stage.lower.emitted - gap.skipped;
      const row = add(gap, 'RxJS operators', placeOf(stage.lower), given, taken);
      if (given > taken) row.note = `${counted(given - taken, 'message')} inside, or dropped`;
    }
    const lower = gap ?? placeOf(stage.lower);
    if (hooks.tunnelled) addSession(stage, hooks.tunnelled, lower, taken);
    else if (name) add(stage, name, lower, taken, stage.emitted).note = noteOf(stage);
    const row = rows.get(placeOf(stage));
    if (!row) continue;
    row.waitingMessages += stage.waitingMessages;
    row.waitingBytes += stage.retainedBytes;
  }
  return rows;
}

function noteOfLink({ life, reader, writer, lower }: SessionCore): string | undefined {
  if (life.state === 'closed') return life.outcome?.error && `failed: ${life.outcome.error.message}`;
  if (life.link === 'connecting') return lower ? 'a handshake that has not finished' : 'not open yet';
  const notes = [reader.input !== 'open' && 'the peer has finished', !writer.accepting && 'our output has ended'];
  return notes.filter(Boolean).join('; ') || undefined;
}

function noteOf(stage: Member): string | undefined {
  if (stage.failure && stage.failure !== stage.lower.failure) return `failed: ${stage.failure.message}`;
  if (!stage.started) return 'no event has reached it';
  let own: unknown;
  try {
    own = stage.hooks.waiting?.();
  } catch (error) {
    own = `a waiting hook that threw: ${toError(error).message}`;
  }
  const notes = [typeof own === 'string' && own, stage.removed && 'being removed', stage.unfinished && 'output to end'];
  return notes.filter(Boolean).join('; ') || undefined;
}

/** The place that has taken a hold, if one has. */
function hostOf(
  { first: { by, at }, owner }: TracedHold,
  base: SessionCore,
  stages: readonly Member[],
): object | undefined {
  if (owner === OWN_QUEUE) return placeOf(at && 'session' in at ? (at as Lower).session : base);
  if (by instanceof Member) return placeOf(by);
  const port = (at && 'source' in at ? at.source : at) as Lower | undefined;
  const name = typeof by === 'string' ? by : by.name;
  if (name === undefined) return undefined;
  const namesake = stages.findLast((stage) => stage.name === name || stage.name.endsWith(` (${name})`));
  if (namesake || typeof by === 'string') return namesake;
  // An operator holds what delivers to it. If that feeds a stage directly, the operator is inside that stage.
  return stages.find((stage) => stage.lower === port && !stage.gap && stage.name && 'message' in stage.hooks);
}

function grouped(holds: readonly TracedHold[], indexOf: (hold: TracedHold) => number): HoldExplanation[] {
  const groups = new Map<string, HoldExplanation & { count: number }>();
  for (const hold of holds) {
    const { what, owner, through, waitsForSession, since } = hold;
    const key = JSON.stringify([what, owner, through, waitsForSession]);
    const group = groups.get(key);
    // One operator's hold may reach the session by more than one record of those that pass it on.
    if (group) group.count += through.length > 0 ? 0 : 1;
    else {
      const index = indexOf(hold);
      const stage = index < 0 ? undefined : index;
      groups.set(key, { what, owner, through, stage, waitsForSession, count: 1, ageMs: Math.round(now() - since) });
    }
  }
  return [...groups.values()];
}
