import { setImmediate } from 'node:timers/promises';
import type { Traffic } from '../contracts/stats';
import { ageOf, holdsOf } from '../pipeline/explain';
import { layersOf } from '../pipeline/tap';
import { factsOf } from '../session/control';
import { now } from '../support/clock';
import { identityOf, type Attached } from './attached';
import type { Identity, Row } from './model';
import type { Registry } from './registry';
import { oneLine } from './shown';

const MIN_PERIOD_MS = 1000;
/** Counting takes no more than one part in this many of the process's time. */
const SHARE = 20;
/** After this many sessions, their traffic gets its turn. */
const SLICE = 250;
/** Most holds come and go with each message. One that is younger than this is not worth a look. */
const LASTING_MS = 250;

interface Sample extends Traffic {
  readonly at: number;
  readonly identity: Identity;
}

/** A row for each live session, worked out when a page asks, and shared by all pages. */
export class Census {
  readonly #registry: Registry;
  #samples = new WeakMap<Attached, Sample>();
  #rows: Promise<Row[]> | undefined;
  #staleAt = 0;

  constructor(registry: Registry) {
    this.#registry = registry;
  }

  /** How long it is until there are new rows. */
  get freshMs(): number {
    return Math.min(Math.max(this.#staleAt - now(), 0), 60_000);
  }

  rows(): Promise<Row[]> {
    if (!this.#rows || now() >= this.#staleAt) this.#rows = this.#count();
    return this.#rows;
  }

  /** Puts the next count off, for work that was done on this one. */
  charge(workMs: number): void {
    this.#staleAt += workMs * SHARE;
  }

  forget(): void {
    this.#samples = new WeakMap();
    this.#rows = undefined;
  }

  async #count(): Promise<Row[]> {
    const { sessions } = this.#registry;
    const rows: Row[] = [];
    let workMs = 0;
    this.#staleAt = Infinity;
    try {
      for (let first = 0; first < sessions.length; first += SLICE) {
        await setImmediate();
        const start = now();
        for (const session of sessions.slice(first, first + SLICE))
          if (session.channel.state !== 'closed') rows.push(this.#rowOf(session, start));
        workMs += now() - start;
      }
    } finally {
      this.#staleAt = now() + Math.max(MIN_PERIOD_MS, workMs * SHARE);
    }
    return rows;
  }

  /** Not from `stats.throughput`, whose window moves with each look, and is the program's own. */
  #rowOf(session: Attached, at: number): Row {
    const layers = layersOf(session.channel);
    const top = layers[layers.length - 1];
    const { totals, reader } = factsOf(top);
    const { bytesRead, bytesWritten, messagesRead, messagesWritten, queuedBytes } = totals;
    const ageMs = ageOf(session.channel);
    const before = this.#samples.get(session);
    const identity = before && before.identity.remote ? before.identity : identityOf(session);
    this.#samples.set(session, { at, identity, bytesRead, bytesWritten, messagesRead, messagesWritten });
    const seconds = Math.max(before ? at - before.at : ageMs, MIN_PERIOD_MS) / 1000;
    const rate = (name: keyof Traffic) => Math.max(totals[name] - (before?.[name] ?? 0), 0) / seconds;
    // Work in progress always holds the close, which matters only once that is due.
    const isEnding = top.state === 'closing' || reader.input !== 'open';
    const hold = holdsOf(top).find(({ what, ageMs: held }) => held >= LASTING_MS && (what !== 'close' || isEnding));
    return {
      id: identity.id,
      source: identity.source,
      remote: identity.remote,
      state: top.state,
      bytesIn: rate('bytesRead'),
      bytesOut: rate('bytesWritten'),
      messagesIn: rate('messagesRead'),
      messagesOut: rate('messagesWritten'),
      queuedBytes,
      ageMs,
      holder: hold ? oneLine(hold.owner, 100) : '',
      heldMs: hold?.ageMs ?? 0,
    };
  }
}
