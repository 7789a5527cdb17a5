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
