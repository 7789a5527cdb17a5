import { CompositeCursor, type CursorOptions } from './composite-cursor';
import { NO_BYTES, allocateDirty, concat, toBytes, view, type Data } from './data';
import { NumberAccess, checkBounds } from './numbers';

/** Stands for the chunks of every empty buffer, and is never added to. */
const NONE: never[] = [];
const MIN_BLOCK = 64;
const MAX_BLOCK = 65_536;

/**
 * A sequence of bytes made of chunks that are not copied. Index 0 is the first byte still held. Without an index,
 * a get removes bytes from the front and a put adds them at the end.
 *
 * Adding and removing cost O(1) a chunk, and access by index O(log chunks).
 */
export class CompositeBuffer extends NumberAccess {
  // Chunk i begins at position starts[i]. The bytes held are those from position from up to to, and
  // from lies inside chunk first. No chunk is empty.
  private parts: Uint8Array[] = NONE;
  private starts: number[] = NONE;
  private first = 0;
  private from = 0;
  private to = 0;
  // The first chunk, with what would be slow to look up for each frame.
  private head = NO_BYTES;
  private headSize = 0;
  private headStart = 0;
  private headMemory: ArrayBufferLike | undefined = undefined;
  private headOffset = 0;
  // Where copies go. It only fills up, so a view of it is never overwritten.
  private block = NO_BYTES;
  private blockUsed = 0;

  constructor(chunks: Iterable<Uint8Array> = []) {
    super();
    for (const chunk of chunks) this.append(chunk);
  }

  /** The number of bytes held. */
  get length(): number {
    return this.to - this.from;
  }

  /** Adds a chunk at the end, by reference. */
  append(chunk: Uint8Array): this {
    if (chunk.length === 0) return this;
    if (this.length === 0) {
      this.parts = [chunk];
      this.starts = [0];
      this.focus(0);
    } else {
      this.parts.push(chunk);
      this.starts.push(this.to);
    }
    this.to += chunk.length;
    return this;
  }

  /** Adds a copy at the end. Copies are packed together, so many small ones cost no more than their bytes. */
  appendCopy(bytes: Uint8Array): this {
    if (bytes.length > this.block.length - this.blockUsed) {
      this.block = new Uint8Array(Math.max(bytes.length, MIN_BLOCK, Math.min(2 * this.block.length, MAX_BLOCK)));
      this.blockUsed = 0;
    }
    const from = this.blockUsed;
    this.block.set(bytes, from);
    this.blockUsed += bytes.length;
    return this.appendAdjoining(view(this.block, from, this.blockUsed));
  }

  /**
   * Like `append`, but a chunk that goes on in memory where the last one ends becomes part of it.
   * @internal
   */
  appendAdjoining(chunk: Uint8Array): this {
    const last = this.length > 0 ? this.parts[this.parts.length - 1] : undefined;
    if (last?.buffer !== chunk.buffer || last.byteOffset + last.length !== chunk.byteOffset) return this.append(chunk);
    this.parts[this.parts.length - 1] = view(last, 0, last.length + chunk.length);
    this.to += chunk.length;
    this.focus(this.first);
    return this;
  }

  /** Adds a chunk at the front, by reference. */
  prepend(chunk: Uint8Array): this {
    if (chunk.length === 0 || this.length === 0) return this.append(chunk);
    this.parts[this.first] = this.part(this.first, this.from, this.to);
    this.starts[this.first] = this.from;
    if (this.first === 0) {
      this.first = this.parts.length;
      this.parts = new Array<Uint8Array>(this.first).fill(NO_BYTES).concat(this.parts);
      this.starts = new Array<number>(this.first).fill(0).concat(this.starts);
    }
    this.from -= chunk.length;
    this.parts[this.first - 1] = chunk;
    this.starts[this.first - 1] = this.from;
    this.focus(this.first - 1);
    return this;
  }

  /** The first chunk, or what is left of it, without removing it. */
  firstChunk(): Uint8Array | undefined {
    return this.length > 0 ? this.part(this.first, this.from, this.to) : undefined;
  }

  /** The chunk that holds the byte at `index`, and the index at which that chunk starts. */
  chunkAt(index: number): { chunk: Uint8Array; start: number } {
    checkBounds(index, 1, this.length);
    const i = this.locate(this.from + index);
    return { chunk: this.part(i, this.from, this.to), start: Math.max(this.starts[i] - this.from, 0) };
  }

  /** Removes the first chunk, or what is left of it. */
  removeFirst(): Uint8Array | undefined {
    const chunk = this.firstChunk();
    if (chunk) this.skip(chunk.length);
    return chunk;
  }

  /** Removes the last chunk. */
  removeLast(): Uint8Array | undefined {
    if (this.first >= this.parts.length - 1) return this.removeFirst();
    this.to = this.starts.pop() ?? 0;
    return this.parts.pop();
  }

  /** Removes the bytes before `index` and returns them, without copying. */
  removeTo(index: number): CompositeBuffer {
    const removed = this.slice(0, index);
    this.skip(index);
    return removed;
  }

  /** Removes `count` bytes from the front and returns them: a view if they lie in one chunk, else a copy. */
  read(count: number): Uint8Array {
    const bytes = this.toBytes(0, count);
    this.skip(count);
    return bytes;
  }

  /** Removes `count` bytes from the front. */
  skip(count: number): this {
    checkBounds(0, count, this.length);
    this.from += count;
    if (this.from - this.headStart >= this.headSize) this.dropSpentChunks();
    return this;
  }

  /**
   * Removes `total` bytes and returns those after the first `strip`. The caller has checked the bounds.
   * @internal
   */
  takeFrame(strip: number, total: number): Uint8Array {
    const offset = this.from - this.headStart;
    if (offset + total >= this.headSize || this.headMemory === undefined) {
      const bytes = this.toBytes(strip, total);
      this.skip(total);
      return bytes;
    }
    this.from += total;
    return new Uint8Array(this.headMemory, this.headOffset + offset + strip, total - strip);
  }

  /**
   * The unsigned integer of `size` bytes at `index`. The caller has checked the bounds.
   * @internal
   */
  uintAt(index: number, size: number, littleEndian: boolean): number {
    const at = this.from - this.headStart + index;
    if (size === 4 && !littleEndian && at + 4 <= this.headSize) {
      const { head } = this;
      return ((head[at] << 24) | (head[at + 1] << 16) | (head[at + 2] << 8) | head[at + 3]) >>> 0;
    }
    let value = 0;
    for (let i = 0; i < size; i++) value = value * 256 + this.byteAt(index + (littleEndian ? size - 1 - i : i));
    return value;
  }

  /** Removes everything. */
  clear(): this {
    return this.skip(this.length);
  }

  /** A buffer that shares the bytes from `start` up to `end`. */
  slice(start = 0, end = this.length): CompositeBuffer {
    const slice = new CompositeBuffer(this.chunks(start, end));
    slice.littleEndian = this.littleEndian;
    return slice;
  }

  /** Views of the chunks that hold the bytes from `start` up to `end`. */
  chunks(start = 0, end = this.length): Uint8Array[] {
    checkBounds(start, end - start, this.length);
    const parts: Uint8Array[] = [];
    if (start === end) return parts;
    const from = this.from + start;
    const to = this.from + end;
    for (let i = this.locate(from); i < this.parts.length && this.starts[i] < to; i++) {
      parts.push(this.part(i, from, to));
    }
    return parts;
  }

  /** The bytes from `start` up to `end` in one piece: a view if they lie in one chunk, else a copy. */
  toBytes(start = 0, end = this.length): Uint8Array {
    checkBounds(start, end - start, this.length);
    const offset = this.from - this.headStart;
    if (offset + end > this.headSize) {
      const parts = this.chunks(start, end);
      return parts.length === 1 ? parts[0] : this.join(parts);
    }
    if (!this.headMemory) {
      this.headMemory = this.head.buffer;
      this.headOffset = this.head.byteOffset;
    }
    return new Uint8Array(this.headMemory, this.headOffset + offset + start, end - start);
  }

  /** One flat copy of everything held. */
  copy(): Uint8Array {
    return concat(this.chunks(), allocateDirty);
  }

  /** Overwrites the bytes at `index`. */
  putBytes(bytes: Uint8Array, index: number): this {
    let done = 0;
    for (const part of this.chunks(index, index + bytes.length)) part.set(bytes.subarray(done, (done += part.length)));
    return this;
  }

  /** The first index, at or after `from`, of a byte or a sequence of bytes; -1 if there is none. */
  indexOf(sought: number | Data, from = 0): number {
    if (typeof sought === 'number') return this.indexOfByte(sought, Math.max(from, 0));
    const pattern = toBytes(sought);
    if (pattern.length === 0) return Math.min(Math.max(from, 0), this.length);
    const last = this.length - pattern.length;
    for (let at = this.indexOf(pattern[0], from); at >= 0 && at <= last; at = this.indexOfByte(pattern[0], at + 1)) {
      let matched = 1;
      while (matched < pattern.length && this.byteAt(at + matched) === pattern[matched]) matched++;
      if (matched === pattern.length) return at;
    }
    return -1;
  }

  /** A position from which to read and write in sequence, without removing anything. */
  cursor(options: CursorOptions = {}): CompositeCursor {
    return new CompositeCursor(this, options);
  }

  /** @internal */
  protected join(parts: Uint8Array[]): Uint8Array {
    return concat(parts, allocateDirty);
  }

  protected load(target: Uint8Array, size: number, index: number | undefined): void {
    const from = index ?? 0;
    checkBounds(from, size, this.length);
    for (let i = 0; i < size; i++) target[i] = this.byteAt(from + i);
    if (index === undefined) this.skip(size);
  }

  protected store(source: Uint8Array, size: number, index: number | undefined): void {
    if (index === undefined) this.appendCopy(source.subarray(0, size));
    else this.putBytes(source.subarray(0, size), index);
  }

  private byteAt(index: number): number {
    const position = this.from + index;
    if (position - this.headStart < this.headSize) return this.head[position - this.headStart];
    const i = this.locate(position);
    return this.parts[i][position - this.starts[i]];
  }

  private indexOfByte(byte: number, from: number): number {
    if (from >= this.length) return -1;
    const position = this.from + from;
    for (let i = this.locate(position); i < this.parts.length; i++) {
      const at = this.parts[i].indexOf(byte, Math.max(position - this.starts[i], 0));
      if (at >= 0) return this.starts[i] + at - this.from;
    }
    return -1;
  }

  private locate(position: number): number {
    let low = this.first;
    for (let high = this.parts.length - 1; low < high;) {
      const middle = (low + high + 1) >> 1;
      if (this.starts[middle] <= position) low = middle;
      else high = middle - 1;
    }
    return low;
  }

  /** What chunk `i` holds of the positions from `from` up to `to`. */
  private part(i: number, from: number, to: number): Uint8Array {
    const chunk = this.parts[i];
    const start = Math.max(from - this.starts[i], 0);
    const end = Math.min(to - this.starts[i], chunk.length);
    return end - start === chunk.length ? chunk : view(chunk, start, end);
  }

  private dropSpentChunks(): void {
    if (this.from === this.to) {
      this.parts = this.starts = NONE;
      this.head = this.block = NO_BYTES;
      this.headMemory = undefined;
      this.first = this.from = this.to = this.headStart = this.headSize = this.blockUsed = 0;
      return;
    }
    const first = this.locate(this.from);
    this.parts.fill(NO_BYTES, this.first, first);
    if (first * 4 < this.parts.length * 3) {
      this.focus(first);
      return;
    }
    // Counting from 0 again keeps positions small integers on a stream that never runs dry.
    const origin = this.starts[first];
    this.parts = this.parts.slice(first);
    this.starts = this.starts.slice(first).map((start) => start - origin);
    this.from -= origin;
    this.to -= origin;
    this.focus(0);
  }

  private focus(first: number): void {
    this.first = first;
    this.head = this.parts[first];
    this.headSize = this.head.length;
    this.headStart = this.starts[first];
    this.headMemory = undefined;
  }
}
