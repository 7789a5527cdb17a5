import { byteLength, isBytes } from '../bytes/data';
import { Fifo } from '../support/fifo';

/** Progress shows only when a batch is done, so a large write goes out in batches of this size. */
export const BATCH_BYTES = 256 * 1024;
const BATCH_ITEMS = 1024;
/** What a value that is neither bytes nor text counts as. */
const VALUE_BYTES = 256;
/** Tiny messages cost more memory than bytes, so each one past the first batch weighs at least this. */
const ITEM_WEIGHT = 64;

// A broadcast asks for the size of the same text once for each member.
let lastText = '';
let lastSize = 0;

export function sizeOf(message: unknown): number {
  if (typeof message !== 'string') return isBytes(message) ? message.length : VALUE_BYTES;
  if (message.length > BATCH_BYTES) return byteLength(message);
  if (message !== lastText) lastSize = byteLength((lastText = message));
  return lastSize;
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
  private entries: Fifo<Entry<T>> | undefined = undefined;
  private open: Entry<T> | undefined = undefined;
  private batchBytes = 0;
  private batchWrites = 0;

  /** The exact number of bytes queued. */
  get size(): number {
    return this.bytes;
  }

  /** Cheap to read, and never less than `weight`. */
  get weightBound(): number {
    return this.weight;
  }

  /** What counts against the limits. */
  get weight(): number {
    return Math.max(this.bytes, (this.writes - BATCH_ITEMS) * ITEM_WEIGHT);
  }

  get messages(): number {
    return this.writes;
  }

  push(message: T): void {
    const bytes = sizeOf(message);
    const { open } = this;
    this.writes++;
    if (open === undefined || open.writes === BATCH_ITEMS || open.bytes + bytes > BATCH_BYTES)
      this.open = this.enqueue(message, bytes, 1);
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
  takeBatch(): T[] | undefined {
    this.seal();
    const entries = this.entries;
    let batch: T[] | undefined;
    for (let next; (next = entries?.peek()) && !next.marker; entries?.shift()) {
      if (!batch) batch = next.items;
      else if (batch.length + next.items.length > BATCH_ITEMS || this.batchBytes + next.bytes > BATCH_BYTES) break;
      else batch.push(...next.items);
      this.batchBytes += next.bytes;
      this.batchWrites += next.writes;
    }
    return batch;
  }

  /** Stops counting the last batch, and returns its size. */
  settle(): number {
    const bytes = this.batchBytes;
    this.bytes -= bytes;
    this.writes -= this.batchWrites;
    this.batchBytes = this.batchWrites = 0;
    return bytes;
  }

  /** Empties the queue and returns the markers that were in it. */
  discard(): Marker[] {
    this.seal();
    this.bytes = this.writes = this.batchBytes = this.batchWrites = 0;
    return this.entries?.takeAll().flatMap((entry) => entry.marker ?? []) ?? [];
  }

  protected get hasEntries(): boolean {
    return this.entries !== undefined && this.entries.length > 0;
  }

  protected enqueue(item: T, bytes: number, writes: number): Entry<T> {
    const entry = { items: [item], bytes, writes, marker: undefined };
    this.bytes += bytes;
    (this.entries ??= new Fifo()).push(entry);
    return entry;
  }

  /** Ends the gathering of writes into one entry. */
  protected seal(): void {
    this.open = undefined;
  }
}
