import { now } from '../support/time';

/** Amounts of traffic. Bytes are the transport's; messages are those at the top of the pipeline. */
export interface Traffic {
  readonly bytesRead: number;
  readonly bytesWritten: number;
  readonly messagesRead: number;
  readonly messagesWritten: number;
}

/** A snapshot of the counters of one session, or of the sum of several. Times are milliseconds since the epoch. */
export interface Stats extends Traffic {
  /** Traffic a second, since the latest earlier snapshot that is at least a second old, or since creation. */
  readonly throughput: Traffic;
  readonly queuedBytes: number;
  readonly queuedMessages: number;
  /** Messages given up by a policy: a full datagram queue, `overflow: 'drop'`, plaintext behind STARTTLS. */
  readonly droppedMessages: number;
  /** How many `idle` events of each status there have been. */
  readonly idleCounts: { readonly reader: number; readonly writer: number; readonly both: number };
  readonly createdAt: number;
  readonly lastReadAt: number | undefined;
  readonly lastWriteAt: number | undefined;
}

/** A snapshot of a service's counters, over all the sessions it has had. */
export interface ServiceStats extends Stats {
  readonly currentSessions: number;
  readonly largestSessions: number;
  readonly cumulativeSessions: number;
  /** Connections turned away by `maxSessions`, or lost to a failed accept. */
  readonly refusedSessions: number;
}

const WINDOW_MS = 1000;

interface Sample extends Traffic {
  readonly at: number;
}

/** The live counters behind {@link Stats}. Everything else is worked out when somebody asks. */
export class Counters {
  bytesRead = 0;
  bytesWritten = 0;
  messagesRead = 0;
  messagesWritten = 0;
  droppedMessages = 0;
  /** Messages that wait above the write queue, such as in a gateway's streams. */
  waitingMessages = 0;
  reader = 0;
  writer = 0;
  both = 0;
  lastReadAt = -Infinity;
  lastWriteAt = -Infinity;
  readonly createdAt = now();
  #older: Sample | undefined;
  #newer: Sample | undefined;

  add(other: Counters): void {
    this.bytesRead += other.bytesRead;
    this.bytesWritten += other.bytesWritten;
    this.messagesRead += other.messagesRead;
    this.messagesWritten += other.messagesWritten;
    this.droppedMessages += other.droppedMessages;
    this.reader += other.reader;
    this.writer += other.writer;
    this.both += other.both;
    this.lastReadAt = Math.max(this.lastReadAt, other.lastReadAt);
    this.lastWriteAt = Math.max(this.lastWriteAt, other.lastWriteAt);
  }

  /** The statistics of these counters plus those of `live`. */
  snapshot(live: Iterable<Counted>): Stats {
    const sum = new Counters();
    sum.add(this);
    let queuedBytes = 0;
    let queuedMessages = 0;
    for (const { counters, writer } of live) {
      if (counters !== this) sum.add(counters);
      queuedBytes += writer.queuedBytes;
      queuedMessages += writer.queuedMessages + counters.waitingMessages;
    }
    const { bytesRead, bytesWritten, messagesRead, messagesWritten, reader, writer, both } = sum;
    const traffic = { bytesRead, bytesWritten, messagesRead, messagesWritten };
    return {
      ...traffic,
      throughput: this.#throughput({ ...traffic, at: now() }),
      queuedBytes,
      queuedMessages,
      droppedMessages: sum.droppedMessages,
      idleCounts: { reader, writer, both },
      createdAt: this.createdAt,
      lastReadAt: sum.lastReadAt === -Infinity ? undefined : sum.lastReadAt,
      lastWriteAt: sum.lastWriteAt === -Infinity ? undefined : sum.lastWriteAt,
    };
  }

  #throughput(sample: Sample): Traffic {
    if (sample.at - (this.#newer?.at ?? this.createdAt) >= WINDOW_MS) {
      this.#older = this.#newer;
      this.#newer = sample;
    }
    const seconds = Math.max(sample.at - (this.#older?.at ?? this.createdAt), 1) / 1000;
    const rate = (name: keyof Traffic) => (sample[name] - (this.#older?.[name] ?? 0)) / seconds;
    return {
      bytesRead: rate('bytesRead'),
      bytesWritten: rate('bytesWritten'),
      messagesRead: rate('messagesRead'),
      messagesWritten: rate('messagesWritten'),
    };
  }
}

export interface Counted {
  readonly counters: Counters;
  readonly writer: { readonly queuedBytes: number; readonly queuedMessages: number };
}
