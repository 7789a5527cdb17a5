import type { Stats } from '../contracts/stats';
import { Counters, type Totals } from './counters';

interface Counted {
  readonly totals: Totals;
}

const NOTHING: Totals = {
  bytesRead: 0,
  bytesWritten: 0,
  messagesRead: 0,
  messagesWritten: 0,
  queuedBytes: 0,
  queuedMessages: 0,
  droppedMessages: 0,
  idleCounts: { reader: 0, writer: 0, both: 0 },
  lastReadAt: undefined,
  lastWriteAt: undefined,
};

/** The statistics of a changing set of sessions: those that are in it, and those that were, as they left it. */
export class Tally {
  /** Only for the throughput and the time of creation. */
  readonly #meter = new Counters();
  /** What each has added to `past`, in case it comes back. */
  readonly #shares = new WeakMap<Counted, Totals>();
  #past = NOTHING;

  joined(session: Counted): void {
    const share = this.#shares.get(session);
    if (share) this.#past = sum(this.#past, share, -1);
    this.#shares.delete(session);
  }

  left(session: Counted): void {
    const share = { ...session.totals, queuedBytes: 0, queuedMessages: 0 };
    this.#shares.set(session, share);
    this.#past = sum(this.#past, share);
  }

  snapshot(present: Iterable<Counted>): Stats {
    let all = sum(this.#past, NOTHING);
    for (const { totals } of present) all = sum(all, totals);
    return this.#meter.snapshot(all);
  }
}

function sum(a: Totals, b: Totals, sign = 1): Totals {
  const latest = (x: number | undefined, y: number | undefined) => (x === undefined ? y : Math.max(x, y ?? x));
  return {
    bytesRead: a.bytesRead + sign * b.bytesRead,
    bytesWritten: a.bytesWritten + sign * b.bytesWritten,
    messagesRead: a.messagesRead + sign * b.messagesRead,
    messagesWritten: a.messagesWritten + sign * b.messagesWritten,
    queuedBytes: a.queuedBytes + sign * b.queuedBytes,
    queuedMessages: a.queuedMessages + sign * b.queuedMessages,
    droppedMessages: a.droppedMessages + sign * b.droppedMessages,
    idleCounts: {
      reader: a.idleCounts.reader + sign * b.idleCounts.reader,
      writer: a.idleCounts.writer + sign * b.idleCounts.writer,
      both: a.idleCounts.both + sign * b.idleCounts.both,
    },
    lastReadAt: latest(a.lastReadAt, b.lastReadAt),
    lastWriteAt: latest(a.lastWriteAt, b.lastWriteAt),
  };
}
