import { NumberAccess, checkBounds } from './numbers';

/** Options of `CompositeBuffer.cursor`. */
export interface CursorOptions {
  /** Where to start. Default 0. */
  position?: number;
  /** Called when the cursor reads or writes in a chunk other than the last one it did. */
  onChunk?: (chunk: Uint8Array, start: number) => void;
}

interface Chunked {
  readonly length: number;
  readonly littleEndian: boolean;
  chunkAt(index: number): { chunk: Uint8Array; start: number };
  toBytes(start: number, end: number): Uint8Array;
  putBytes(bytes: Uint8Array, index: number): unknown;
}

/** A position in a `CompositeBuffer`. It is an index, so adding or removing at the front shifts the bytes under it. */
export class CompositeCursor extends NumberAccess {
  readonly #buffer: Chunked;
  readonly #onChunk: CursorOptions['onChunk'];
  #position = 0;
  #visited = -1;

  /** @internal */
  constructor(buffer: Chunked, { position = 0, onChunk }: CursorOptions) {
    super();
    this.#buffer = buffer;
    this.#onChunk = onChunk;
    this.littleEndian = buffer.littleEndian;
    this.position = position;
  }

  /** The index of the next relative access. */
  get position(): number {
    return this.#position;
  }
  set position(index: number) {
    checkBounds(index, 0, this.#buffer.length);
    this.#position = index;
  }

  /** The bytes from here to the buffer's end. */
  get remaining(): number {
    return this.#buffer.length - this.#position;
  }

  /** Moves by `count` bytes. */
  skip(count: number): this {
    this.position += count;
    return this;
  }

  /** Reads `count` bytes: a view if they lie in one chunk, else a copy. */
  getBytes(count: number): Uint8Array {
    const bytes = this.#buffer.toBytes(this.#position, this.#position + count);
    this.#pass(count);
    return bytes;
  }

  /** Overwrites the bytes here. */
  putBytes(bytes: Uint8Array): this {
    this.#buffer.putBytes(bytes, this.#position);
    this.#pass(bytes.length);
    return this;
  }

  protected load(target: Uint8Array, size: number, index: number | undefined): void {
    // The listener may read numbers too, so it runs before `target` is filled.
    target.set(index === undefined ? this.getBytes(size) : this.#buffer.toBytes(index, index + size));
  }

  protected store(source: Uint8Array, size: number, index: number | undefined): void {
    if (index === undefined) this.putBytes(source.subarray(0, size));
    else this.#buffer.putBytes(source.subarray(0, size), index);
  }

  #pass(count: number): void {
    let index = this.#position;
    this.#position += count;
    if (!this.#onChunk) return;
    while (index < this.#position) {
      const { chunk, start } = this.#buffer.chunkAt(index);
      if (start !== this.#visited) this.#onChunk(chunk, (this.#visited = start));
      index = start + chunk.length;
    }
  }
}
