// Who holds what, and since when. A record exists only while its hold does.
import { now } from './clock';

/** A name, or something that has one. What has none is a session, whose write queue is full. */
export type Holder =
  | string
  | {
      readonly name?: string;
      readonly id?: number;
      /** Where it only passes on the holds of others: those. While there are none, the hold is its own. */
      readonly behind?: Ledger;
      /** Called if a close begins during the hold. */
      readonly hurry?: () => void;
      /** The session that it waits for. */
      readonly waitsFor?: { readonly id: number } | undefined;
    };

export interface Hold {
  readonly what: 'reads' | 'writes' | 'close';
  readonly by: Holder;
  /** The place in the pipeline, or the origin, on which it was taken. */
  readonly at: object | undefined;
  readonly since: number;
  older: Hold | undefined;
  newer?: Hold | undefined;
}

/** What keeps a list of the holds on it. */
export interface Ledger {
  lastHold?: Hold | undefined;
  /** A session's clock is cheaper than `now`. */
  readonly counters?: { readonly clock: () => number };
}

/** Oldest first. */
export function holdsIn({ lastHold }: Ledger): Hold[] {
  const holds = [];
  for (let hold = lastHold; hold; hold = hold.older) holds.push(hold);
  return holds.reverse();
}

/** Lists a hold that has been taken. Returns what strikes it out and calls `release`, on its first call only. */
export function record(ledger: Ledger, what: Hold['what'], by: Holder, release: () => void, at?: object): () => void {
  const since = (ledger.counters?.clock ?? now)();
  const hold: Hold = { what, by, at, since, older: ledger.lastHold, newer: undefined };
  if (hold.older) hold.older.newer = hold;
  ledger.lastHold = hold;
  let held = true;
  return () => {
    if (!held) return;
    held = false;
    const { older, newer } = hold;
    if (older) older.newer = newer;
    if (newer) newer.older = older;
    else ledger.lastHold = older;
    // Or whoever keeps this function would keep every later record.
    hold.older = hold.newer = undefined;
    release();
  };
}
