import { NO_BYTES, byteLength, isBytes, notData, toBytes, view, writeText, type Data } from '../bytes/data';
import { copyIfLent } from '../bytes/lent';
import { SLAB_SIZE, Slab } from '../bytes/slab';
import type { Transport } from '../contracts/transport';
import { Pins } from './pins';
import { BATCH_BYTES, WriteQueue, type Marker } from './write-queue';

/** From this size on, bytes are passed by reference. */
const LARGE = 4096;
const GATHER = 16 * 1024;
const MAX_SPARE_BLOCKS = 256;
/** What one read has caused leaves in one write, since each write wakes the peer. */
const SLAB_BATCH_BYTES = 2 * SLAB_SIZE;

// A session has a block only while it gathers or sends, and only the bytes that it put there are ever sent.
const spareBlocks: Uint8Array[] = [];

function recycle(block: Uint8Array): void {
  if (spareBlocks.length < MAX_SPARE_BLOCKS) spareBlocks.push(block);
}

/** The write queue of a byte stream. It joins small writes: text as one string, anything else in a block. */
export class StreamQueue extends WriteQueue<Data> {
  // At most one of text and block is in use.
  private text = '';
  private block = NO_BYTES;
  private capacity = 0;
  private used = 0;
  private gatheredWrites = 0;

  private readonly link: Pick<Transport<unknown, unknown>, 'releasesWrites' | 'lendsReads'>;
  private lent: Uint8Array | undefined = undefined;
  private pins: Pins | undefined = undefined;

  constructor(link: StreamQueue['link']) {
    super();
    this.link = link;
  }

  /** Whether a block goes to the transport as it is, and is reused once its batch is done. */
  private get mayLend(): boolean {
    return this.link.releasesWrites === true;
  }

  override get size(): number {
    if (this.text.length > 0) this.moveTextToBlock();
    return this.bytes + this.used;
  }

  /** Text is measured only when it might be enough. */
  override exceeds(limit: number): boolean {
    if (this.pins) limit += this.pins.untried;
    return this.bytes + this.used + this.text.length * 3 > limit && this.size > limit;
  }

  override push(data: Data): void {
    if (typeof data === 'string') this.addText(data);
    else if (isBytes(data)) this.addBytes(data);
    else throw notData(data);
    this.count();
  }

  override pushJoined(head: Uint8Array, body: Uint8Array): void {
    const headSize = head.length;
    const size = headSize + body.length;
    if (size >= LARGE) {
      this.addBytes(headSize < LARGE ? head : Uint8Array.from(head));
      this.addBytes(body);
      this.count();
      return;
    }
    if (this.used + size > this.capacity || this.text.length > 0) this.reserve(size);
    const { block, used } = this;
    // For a few bytes, a loop beats `set`.
    for (let i = 0; i < headSize; i++) block[used + i] = head[i];
    block.set(body, used + headSize);
    this.used = used + size;
    this.writes++;
    this.gatheredWrites++;
  }

  override takeBatch(): Data[] | undefined {
    if (this.pins) this.pins.untried = 0;
    // Only a block that is all there is: it is sure to be in this batch, and a long queue is better kept compact.
    if (this.mayLend && this.used > 0 && this.bytes === 0 && !this.entries?.length) {
      this.enqueue(view(this.block, 0, this.used), this.used, this.gatheredWrites);
      this.lent = this.block;
      this.forgetGathered();
    }
    return super.takeBatch(this.pins && this.link.lendsReads ? SLAB_BATCH_BYTES : BATCH_BYTES);
  }

  override settle(): number {
    if (this.lent) recycle(this.lent);
    this.lent = undefined;
    const bytes = super.settle();
    if (this.pins?.settle(bytes) === 0) this.pins = undefined;
    return bytes;
  }

  /** Its slabs are never released, since the link may still be reading them. */
  override discard(): Marker[] {
    this.pins = undefined;
    return super.discard();
  }

  protected override seal(): void {
    if (this.text.length > 0) {
      // A backlog is kept as bytes, which lie outside the JavaScript heap and its limit.
      const data = this.bytes > BATCH_BYTES ? toBytes(this.text) : this.text;
      this.enqueue(data, byteLength(data), this.gatheredWrites);
    } else if (this.used > 0) this.enqueue(this.block.slice(0, this.used), this.used, this.gatheredWrites);
    if (this.capacity > 0) recycle(this.block);
    this.forgetGathered();
  }

  private forgetGathered(): void {
    this.text = '';
    this.block = NO_BYTES;
    this.used = this.capacity = this.gatheredWrites = 0;
  }

  private borrow(): void {
    this.block = spareBlocks.pop() ?? new Uint8Array(GATHER);
    this.capacity = GATHER;
  }

  /** Counts a write that ended in what is being gathered; `addBytes` counts the others. */
  private count(): void {
    if (this.used === 0 && this.text.length === 0) return;
    this.writes++;
    this.gatheredWrites++;
  }

  private addText(text: string): void {
    if (text.length >= GATHER) {
      this.addBytes(toBytes(text));
    } else if (this.used > 0 && text.length < LARGE) {
      this.reserve(text.length * 3);
      this.used = writeText(text, this.block, this.used);
    } else {
      if (this.used > 0 || this.text.length >= GATHER) this.seal();
      this.text += text;
    }
  }

  private addBytes(bytes: Uint8Array): void {
    const { length } = bytes;
    if (length < LARGE) {
      this.reserve(length);
      this.block.set(bytes, this.used);
      this.used += length;
      return;
    }
    this.seal();
    this.writes++;
    const slab = this.mayLend ? Slab.of(bytes) : undefined;
    if (slab) (this.pins ??= new Pins()).add(slab, this.bytes, length);
    else bytes = copyIfLent(bytes);
    for (let start = 0; start < length; start += BATCH_BYTES) {
      const end = Math.min(start + BATCH_BYTES, length);
      this.enqueue(length <= BATCH_BYTES ? bytes : view(bytes, start, end), end - start, end === length ? 1 : 0);
    }
  }

  private reserve(size: number): void {
    if (this.text.length > 0) this.moveTextToBlock();
    if (this.used + size <= this.capacity) return;
    this.seal();
    this.borrow();
  }

  private moveTextToBlock(): void {
    if (this.text.length * 3 > GATHER) {
      this.seal();
      return;
    }
    if (this.capacity === 0) this.borrow();
    this.used = writeText(this.text, this.block, 0);
    this.text = '';
  }
}
