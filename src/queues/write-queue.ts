import { sizeOf } from '../bytes/size-of';
import { Fifo } from '../support/fifo';

/** Progress shows only when a batch is done, so a large write goes out in batches of this size. */
export const BATCH_BYTES = 256 * 1024;
const BATCH_ITEMS = 1024;
/** Tiny messages cost more memory than bytes, so each one past the first batch weighs at least this. */
const ITEM_WEIGHT = 64;

export function weightOf(bytes: number, messages: number): number {
  return Math.max(bytes, (messages - BATCH_ITEMS) * ITEM_WEIGHT);
}

/** Called when everything queued before it has been sent, or with an error when it never will be. */
export type Marker = (error?: Error) => void;

interface Entry<T> {
  readonly items: T[];
  bytes: number;
  /** How many writes end in this entry. */
  writes: number;
  readonly marker: Marker | undefined;
}

/** What waits to be sent, with each write kept apart. It counts a batch until that is `settle`d. */
export class WriteQueue<T> {
  protected bytes = 0;
  protected writes = 0;
  readonly #transport: { prepare?(message: T): T } | undefined;
  protected entries: Fifo<Entry<T>> | undefined = undefined;
  #open: Entry<T> | undefined;
  #batchBytes = 0;
  #batchWrites = 0;

  constructor(transport?: { prepare?(message: T): T }) {
    this.#transport = transport;
  }

  /** Only where a write must stay one unit: has `encoder` take `message`, and joins all that it pushes. */
  gather?(encoder: { accept(message: unknown): void }, message: unknown): void;

  /** Only where two parts need not be joined first: queues them as one write. `head` is copied. */
  pushJoined?(head: Uint8Array, body: Uint8Array): void;

  /** The exact number of bytes queued. */
  get size(): number {
    return this.bytes;
  }

  /** Whether it is over a limit. */
  exceeds(limit: number): boolean {
    return weightOf(this.bytes, this.writes) > limit;
  }

  get messages(): number {
    return this.writes;
  }

  push(written: T): void {
    const message = this.#transport?.prepare ? this.#transport.prepare(written) : written;
    const bytes = sizeOf(message);
    const open = this.#open;
    this.writes++;
    if (open === undefined || open.writes === BATCH_ITEMS || open.bytes + bytes > BATCH_BYTES)
      this.#open = this.enqueue(message, bytes, 1);
    else {
      open.items.push(message);
      open.bytes += bytes;
      open.writes++;
      this.bytes += bytes;
    }
  }

  mark(marker: Marker): void {
    this.seal();
    (this.entries ??= new Fifo()).push({ items: [], bytes: 0, writes: 0, marker });
  }

  /** Removes the marker at the head of the queue, if that is what is there. */
  takeMarker(): Marker | undefined {
    return this.entries?.peek()?.marker ? this.entries.shift().marker : undefined;
  }

  /** The next batch, which stops at a marker. */
  takeBatch(maxBytes = BATCH_BYTES): T[] | undefined {
    this.seal();
    const entries = this.entries;
    let batch: T[] | undefined;
    for (let next; (next = entries?.peek()) && !next.marker; entries?.shift()) {
      if (!batch) batch = next.items;
      else if (batch.length + next.items.length > BATCH_ITEMS || this.#batchBytes + next.bytes > maxBytes) break;
      else batch.push(...next.items);
      this.#batchBytes += next.bytes;
      this.#batchWrites += next.writes;
    }
    return batch;
  }

  /** Stops counting the last batch, and returns its size. */
  settle(): number {
    const bytes = this.#batchBytes;
    this.bytes -= bytes;
    this.writes -= this.#batchWrites;
    this.#batchBytes = this.#batchWrites = 0;
    return bytes;
  }

  /** Empties the queue and returns the markers that were in it. */
  discard(): Marker[] {
    this.seal();
    this.bytes = this.writes = this.#batchBytes = this.#batchWrites = 0;
    return this.entries?.takeAll().flatMap((entry) => entry.marker ?? []) ?? [];
  }

  protected enqueue(item: T, bytes: number, writes: number): Entry<T> {
    const entry = { items: [item], bytes, writes, marker: undefined };
    this.bytes += bytes;
    (this.entries ??= new Fifo()).push(entry);
    return entry;
  }

  /** Ends the gathering of writes into one entry. */
  protected seal(): void {
    this.#open = undefined;
  }
}
