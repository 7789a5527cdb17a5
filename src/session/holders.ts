// Follows the holds on a session, through the lanes and valves that pass them on, to those who really wait.
import type { HoldKind } from '../contracts/channel';
import { escapeText } from '../errors';
import { now } from '../support/clock';
import { holdsIn, type Hold, type Holder, type Ledger } from '../support/holds';
import type { SessionCore } from './core';
import { CREATED } from './milestones';

export interface TracedHold {
  readonly what: HoldKind;
  readonly owner: string;
  /** The operators that pass it on, from the session to the owner. */
  readonly through: readonly string[];
  readonly waitsForSession: number | undefined;
  readonly since: number;
  /** The record on the session itself. */
  readonly first: Pick<Hold, 'by' | 'at'>;
}

export const OWN_QUEUE = 'the write queue';
/** The holder, where a session is read as a stream. */
export const STREAM = 'a Node.js stream';
const MAX_BLAMED = 4;

/** The session at the bottom, and then those that are tunnelled through it. They are one to their user. */
export function familyOf(session: SessionCore): SessionCore[] {
  if (session.lower) return familyOf(session.lower.session);
  const family = [session];
  for (const member of family) family.push(...((member.pipeline?.tunnelled ?? []) as SessionCore[]));
  return family;
}

/** Oldest first. */
export function holdsOn(session: SessionCore): TracedHold[] {
  const open = familyOf(session).filter(({ life }) => life.state !== 'closed');
  return open.flatMap((member) => [...unrecorded(member), ...traced(member)]).sort((a, b) => a.since - b.since);
}

/** For the message of a timeout: such as ", while respond has held reads for 3000 ms". Undefined is any kind. */
export function blame(session: SessionCore, ...kinds: (HoldKind | undefined)[]): string {
  const oldest = new Map<string, number>();
  // A tunnel's handshake has a timeout of its own, which must not blame it for itself.
  const isHandshake = ({ what, first }: TracedHold) =>
    what === 'writes' && familyOf(session).some((member) => member.lower && member === first.at);
  for (const { what, owner, since } of holdsOn(session).filter((hold) => !isHandshake(hold))) {
    const deed = `${escapeText(owner)} has held ${what === 'close' ? 'the close' : what}`;
    if (kinds.some((kind = what) => kind === what) && !oldest.has(deed)) oldest.set(deed, since);
  }
  const deeds = [...oldest].slice(0, MAX_BLAMED).map(([deed, since]) => `${deed} for ${Math.round(now() - since)} ms`);
  return deeds.length > 0 ? `, while ${deeds.join(' and ')}` : '';
}

/** The two holds with which every session begins. */
function unrecorded(session: SessionCore): TracedHold[] {
  const hold = (what: HoldKind, owner: string): TracedHold => ({
    what,
    owner,
    through: [],
    waitsForSession: undefined,
    since: session.counters.startedAt,
    first: { by: session.lower ?? owner, at: session },
  });
  return [
    ...(session.passed & CREATED ? [] : [hold('reads', 'no subscriber yet')]),
    ...(session.life.link === 'connecting' ? [hold('writes', session.lower?.name ?? 'the opening of the link')] : []),
  ];
}

function traced(session: SessionCore): TracedHold[] {
  const found: TracedHold[] = [];
  const firsts = holdsIn(session).filter((hold) => !isVoid(hold) && !isRelayedByTunnel(session, hold));
  for (const first of firsts) {
    // Many holds of one operator lead to the same place, and operators may be joined in a circle.
    const seen = new Set<Ledger>();
    const follow = ({ what, by, since }: Hold, through: string[]): void => {
      const { behind, waitsFor } = typeof by === 'string' ? ({} as Exclude<Holder, string>) : by;
      const owner = nameOf(by, session);
      const further = behind && !seen.has(behind) ? holdsIn(behind).filter((hold) => hold.what === what) : [];
      if (behind) seen.add(behind);
      for (const hold of further) follow({ ...hold, since: Math.max(since, hold.since) }, [...through, owner]);
      // What waits for this very session only passes on a hold that is listed here already.
      const waitsForSession = waitsFor?.id;
      if (further.length > 0 || waitsForSession === session.id) return;
      found.push({ what, owner, through, waitsForSession, since, first });
    };
    follow(first, []);
  }
  return found;
}

function nameOf(by: Holder, session: SessionCore): string {
  if (typeof by === 'string') return by;
  if (by.name !== undefined) return by.name;
  // A session that has given way to another's queue stays stopped if its own has filled meanwhile.
  const isOwn = by.id === session.id || (session.throttle && session.throttles && !session.writer.belowMark);
  return isOwn ? OWN_QUEUE : `${OWN_QUEUE} of session ${by.id ?? 0}`;
}

/** A stage that is gone holds nothing beneath it. */
function isVoid({ what, at }: Hold): boolean {
  return what === 'reads' && at !== undefined && 'disposed' in at && at.disposed === true;
}

/** A tunnel whose session is held stops reading the one beneath. */
function isRelayedByTunnel(session: SessionCore, { what, by }: Hold): boolean {
  const tunnelled = (session.pipeline?.tunnelled ?? []) as SessionCore[];
  return what === 'reads' && by === STREAM && tunnelled.some(({ reader }) => reader.held);
}
