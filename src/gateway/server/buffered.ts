export interface BufferLimits {
  readonly maxBufferedBytes: number;
  readonly maxTotalBufferedBytes: number;
}

/** What a waiting message costs beside its length. */
const OVERHEAD = 128;
/** What waits in this process, and for how many connections. */
const total = { bytes: 0, connections: 0 };

/** What waits in the queues of one connection's streams. */
export class Buffered {
  readonly #limits: BufferLimits;
  #bytes = 0;

  constructor(limits: BufferLimits) {
    this.#limits = limits;
  }

  /** Negative numbers take away. False if it is over a limit. */
  add(messages: number, bytes: number): boolean {
    const { maxBufferedBytes, maxTotalBufferedBytes } = this.#limits;
    const before = this.#bytes;
    const own = (this.#bytes += bytes + messages * OVERHEAD);
    total.bytes += own - before;
    total.connections += Math.sign(own) - Math.sign(before);
    // When all together are over the limit, those that hold more than their share pay for it.
    return (
      own <= maxBufferedBytes &&
      (total.bytes <= maxTotalBufferedBytes || own <= maxTotalBufferedBytes / total.connections)
    );
  }
}
