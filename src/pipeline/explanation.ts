import type { Channel, HoldKind } from '../contracts/channel';
import { escapeText } from '../errors';
import { counted } from '../support/counted';

/** One place in a pipeline: the link, a filter, or the stock operators between two filters. */
export interface StageExplanation {
  /** Such as `'tcp'`, `'lines'`, or with `named`, `'look up (respond)'`. */
  readonly name: string;
  /** The index of the stage that feeds it: the one before, except behind `share`. Undefined for the link. */
  readonly beneath: number | undefined;
  /** How many received messages it has taken, and how many it has passed up. */
  readonly messagesIn: number;
  readonly messagesOut: number;
  /** Received messages that wait to go up from it. */
  readonly waitingMessages: number;
  /** Written bytes that wait to go down from it. */
  readonly waitingBytes: number;
  /** What else it has, or waits for, in its own words. */
  readonly note: string | undefined;
}

/** The holds of one kind that one owner has on a session. */
export interface HoldExplanation {
  readonly what: HoldKind;
  /** The filter or operator that really waits, or the name that was given to `hold`. */
  readonly owner: string;
  /** The operators that pass the hold on, from the session to the owner. */
  readonly through: readonly string[];
  /** The index of the stage that is the owner, or has it inside. Undefined for an owner outside the stages. */
  readonly stage: number | undefined;
  /** The id of another session, if the owner is waiting for that. */
  readonly waitsForSession: number | undefined;
  readonly count: number;
  /** The age of the oldest. */
  readonly ageMs: number;
}

/** What {@link explain} gives: plain data for `JSON.stringify`, and a table for `console.log` and `String`. */
export interface Explanation {
  readonly id: number;
  readonly state: Channel<never>['state'];
  /** The peer's address, if it has one. */
  readonly remote: string | undefined;
  readonly ageMs: number;
  readonly bytesRead: number;
  readonly bytesWritten: number;
  /** From the link up. */
  readonly stages: readonly StageExplanation[];
  /** Oldest first. */
  readonly holds: readonly HoldExplanation[];
  toString(): string;
}

function duration(ms: number): string {
  if (ms < 1000) return `${Math.round(ms)} ms`;
  return ms < 120_000 ? `${(ms / 1000).toFixed(1)} s` : `${Math.round(ms / 60_000)} min`;
}

export function textOf({ id, state, remote, ageMs, bytesRead, bytesWritten, stages, holds }: Explanation): string {
  const rows = stages.map((stage, index) => [
    escapeText(stage.name + ((stage.beneath ?? -1) === index - 1 ? '' : `, on ${stages[stage.beneath ?? 0].name}`)),
    `${stage.messagesIn}`,
    `${stage.messagesOut}`,
    escapeText(waitingIn(stage)),
  ]);
  rows.unshift(['stage', 'in', 'out', 'waiting']);
  const [name, taken, emitted] = [0, 1, 2].map((column) => Math.max(...rows.map((row) => row[column].length)));
  const traffic = `read ${counted(bytesRead, 'byte')}, wrote ${bytesWritten}`;
  return [
    escapeText(`Session ${id}${remote ? ` with ${remote}` : ''}: ${state}, ${duration(ageMs)} old, ${traffic}`),
    ...rows.map((row) => `  ${row[0].padEnd(name)}  ${row[1].padStart(taken)}  ${row[2].padStart(emitted)}  ${row[3]}`),
    ...(holds.length > 0 ? holds.map((hold) => escapeText(sentenceOf(hold, stages))) : ['Nothing holds it.']),
  ]
    .map((line) => line.trimEnd())
    .join('\n');
}

function waitingIn({ waitingMessages, waitingBytes, note }: StageExplanation): string {
  const up = waitingMessages > 0 && `${counted(waitingMessages, 'message')} to pass up`;
  const down = waitingBytes > 0 && `${counted(waitingBytes, 'byte')} to write`;
  return [note, up, down].filter(Boolean).join('; ');
}

function sentenceOf(hold: HoldExplanation, stages: readonly StageExplanation[]): string {
  const { what, owner, through, stage, waitsForSession, count, ageMs } = hold;
  const subject = { reads: 'Reads are', writes: 'Writes are', close: 'The close is' }[what];
  const host = stage ? stages[stage].name : owner;
  return [
    `${subject} held by ${owner}`,
    host !== owner && host !== through[0] ? ` in ${host}` : '',
    count > 1 ? ` (${count} times)` : '',
    through.length > 0 ? `, through ${through.join(' and ')},` : '',
    ` for ${duration(ageMs)}`,
    waitsForSession === undefined ? '.' : `; it waits for session ${waitsForSession}.`,
  ].join('');
}
