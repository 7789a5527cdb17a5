import { RxwireError } from '../errors';
import { BOOLEAN, LIMIT, checkOptions } from '../support/options';
import { NO_BYTES, view } from './data';
import { NumberAccess, checkBounds, checkInteger, outOfRange } from './numbers';

/** How an `IoBuffer` changes size. */
export interface BufferOptions {
  /** A put that passes the limit moves the limit, and grows the capacity. Default false. */
  autoExpand?: boolean;
  /** `compact` shrinks a buffer that is at most a quarter full. Default false. */
  autoShrink?: boolean;
  /** The capacity never passes this. Default 256 MiB, or the first capacity if that is more. */
  maxCapacity?: number;
}

/** The memory behind a buffer and its views. */
export interface Storage {
  freed: boolean;
  /** Set once there are views, whose bytes must stay in place. */
  shared: boolean;
  recycle: (() => void) | undefined;
}

export const nextPowerOfTwo = (size: number) => (size <= 1 ? 1 : 2 ** (32 - Math.clz32(size - 1)));
const DEFAULT_MAX_CAPACITY = 256 * 1024 * 1024;
const RULES = { autoExpand: BOOLEAN, autoShrink: BOOLEAN, maxCapacity: LIMIT };

export function checkAllocation(capacity: number, options: BufferOptions | undefined): void {
  if (options) checkOptions('allocate', options, RULES);
  checkInteger(capacity, 0, Math.min(options?.maxCapacity ?? Infinity, 2 ** 31), 'The capacity, within maxCapacity,');
}

/** The part of `IoBuffer` that keeps `0 <= mark <= position <= limit <= capacity`, and owns the memory. */
export abstract class IoWindow extends NumberAccess {
  autoExpand: boolean;
  autoShrink: boolean;
  readonly maxCapacity: number;
  #bytes: Uint8Array;
  readonly #storage: Storage;
  #position = 0;
  #limit: number;
  #mark: number | undefined;
  #minimumCapacity: number;
  #derived = false;
  #readOnly = false;

  /** @internal */
  constructor(
    bytes: Uint8Array,
    options: BufferOptions = {},
    storage: Storage = { freed: false, shared: false, recycle: undefined },
  ) {
    super();
    this.#bytes = bytes;
    this.#storage = storage;
    this.#limit = this.#minimumCapacity = bytes.length;
    this.autoExpand = options.autoExpand ?? false;
    this.autoShrink = options.autoShrink ?? false;
    this.maxCapacity = Math.min(options.maxCapacity ?? Math.max(DEFAULT_MAX_CAPACITY, bytes.length), 2 ** 32);
  }

  /** The index of the next relative access. */
  get position(): number {
    return this.#position;
  }
  set position(index: number) {
    checkInteger(index, 0, this.autoExpand ? this.maxCapacity : this.#limit, 'The position');
    this.#reach(index, this.autoExpand);
    this.#position = index;
    if (index < (this.#mark ?? 0)) this.#mark = undefined;
  }

  /** The first index that may not be read or written. */
  get limit(): number {
    return this.#limit;
  }
  set limit(index: number) {
    checkInteger(index, 0, this.autoExpand ? this.maxCapacity : this.capacity, 'The limit');
    this.#reach(index, true);
    this.#limit = index;
    this.position = Math.min(this.#position, index);
  }

  get capacity(): number {
    return this.memory.length;
  }

  /** Shrinking stops here. At first it is the first capacity. */
  get minimumCapacity(): number {
    return this.#minimumCapacity;
  }
  set minimumCapacity(size: number) {
    checkInteger(size, 0, this.maxCapacity, 'The minimum capacity');
    this.#minimumCapacity = size;
  }

  /** The bytes from position to limit. */
  get remaining(): number {
    return this.#limit - this.#position;
  }

  /** Whether this is a slice, a duplicate or a read-only view. */
  get derived(): boolean {
    return this.#derived;
  }

  get readOnly(): boolean {
    return this.#readOnly;
  }

  /** Remembers the position for `reset`. */
  mark(): this {
    this.#checkLive();
    this.#mark = this.#position;
    return this;
  }

  /** Goes back to the mark. */
  reset(): this {
    if (this.#mark === undefined) throw new RxwireError('INVALID_STATE', 'The buffer has no mark to reset to');
    this.position = this.#mark;
    return this;
  }

  /** Turns from writing to reading: what lies before the position becomes what remains. */
  flip(): this {
    return this.#restart(this.#position);
  }

  /** Makes the whole capacity writable again. The bytes stay. */
  clear(): this {
    return this.#restart(this.capacity);
  }

  /** Goes back to the start, and keeps the limit. */
  rewind(): this {
    return this.#restart(this.#limit);
  }

  /** Like `clear`, and overwrites every byte. */
  sweep(value = 0): this {
    checkInteger(value, 0, 255, 'A byte');
    this.#writableMemory().fill(value);
    return this.clear();
  }

  /** Moves the position by `count`, which may be negative. */
  skip(count: number): this {
    this.position += count;
    return this;
  }

  /** Turns from reading to writing: what remains moves to the start, and the position follows it. */
  compact(): this {
    const { remaining } = this;
    this.#writableMemory().copyWithin(0, this.#position, this.#limit);
    if (this.autoShrink && !this.#storage.shared && remaining <= this.capacity / 4) this.#shrinkTo(remaining * 2);
    return this.clear().skip(remaining);
  }

  /** Makes room for `count` bytes after the position, by moving the limit and growing as needed. */
  expand(count: number): this {
    checkInteger(count, 0, Number.MAX_SAFE_INTEGER, 'The count');
    this.#reach(this.#position + count, true);
    return this;
  }

  /** Gives up capacity beyond the limit, down to `minimumCapacity`. */
  shrink(): this {
    this.#shrinkTo(this.#limit);
    return this;
  }

  /** Gives the memory back to its allocator. After that the buffer and its views throw, and `toBytes` results are void. */
  free(): void {
    this.#checkLive();
    if (this.#derived)
      throw new RxwireError('INVALID_STATE', 'A view cannot be freed; free the buffer that it came from');
    this.#storage.freed = true;
    this.#storage.recycle?.();
    this.#bytes = NO_BYTES;
  }

  /** @internal */
  protected get memory(): Uint8Array {
    this.#checkLive();
    return this.#bytes;
  }

  /**
   * Checks a read, moves past it if it is relative, and returns its index.
   * @internal
   */
  protected claimRead(size: number, index: number | undefined): number {
    this.#checkLive();
    const at = index ?? this.#position;
    checkBounds(at, size, this.#limit);
    if (index === undefined) this.#position += size;
    return at;
  }

  /**
   * The same for a write, which may replace `memory`.
   * @internal
   */
  protected claimWrite(size: number, index: number | undefined): number {
    this.#writableMemory();
    const at = index ?? this.#position;
    checkBounds(at, size, this.autoExpand ? Infinity : this.#limit);
    this.#reach(at + size, true);
    if (index === undefined) this.#position += size;
    return at;
  }

  /**
   * Makes a view of `range`, or of everything with this buffer's position, limit and mark.
   * @internal
   */
  protected derive<T extends IoWindow>(
    make: (bytes: Uint8Array, storage: Storage) => T,
    { range, readOnly = false }: { range?: [start: number, end: number]; readOnly?: boolean },
  ): T {
    const derived = make(range ? view(this.memory, ...range) : this.memory, this.#storage);
    this.#storage.shared = derived.#derived = true;
    derived.#readOnly = readOnly || this.#readOnly;
    derived.littleEndian = this.littleEndian;
    if (!range) [derived.#position, derived.#limit, derived.#mark] = [this.#position, this.#limit, this.#mark];
    return derived;
  }

  protected load(target: Uint8Array, size: number, index: number | undefined): void {
    const at = this.claimRead(size, index);
    for (let i = 0; i < size; i++) target[i] = this.#bytes[at + i];
  }

  protected store(source: Uint8Array, size: number, index: number | undefined): void {
    const at = this.claimWrite(size, index);
    for (let i = 0; i < size; i++) this.#bytes[at + i] = source[i];
  }

  #checkLive(): void {
    if (this.#storage.freed) throw new RxwireError('INVALID_STATE', 'The buffer has been freed');
  }

  #writableMemory(): Uint8Array {
    if (this.#readOnly) throw new RxwireError('INVALID_STATE', 'The buffer is read-only');
    return this.memory;
  }

  #restart(limit: number): this {
    this.#checkLive();
    this.#limit = limit;
    this.#position = 0;
    this.#mark = undefined;
    return this;
  }

  /** Moves the limit up to `end`, growing if need be. */
  #reach(end: number, mayGrow: boolean): void {
    this.#checkLive();
    if (end <= this.#limit || !mayGrow) return;
    if (end > this.maxCapacity)
      throw outOfRange(`The buffer would need ${end} bytes, over its maxCapacity of ${this.maxCapacity}`);
    if (end > this.capacity) this.#resize(Math.min(nextPowerOfTwo(end), this.maxCapacity));
    this.#limit = end;
  }

  #shrinkTo(needed: number): void {
    const capacity = Math.max(needed, this.#minimumCapacity);
    if (capacity < this.capacity) this.#resize(capacity);
  }

  #resize(capacity: number): void {
    if (this.#storage.shared) throw outOfRange('A buffer that shares its bytes with a view cannot change its capacity');
    const bytes = new Uint8Array(capacity);
    bytes.set(this.#bytes.subarray(0, capacity));
    this.#bytes = bytes;
    // A result of `toBytes` may still point into the old memory, so that is left to the garbage collector.
    this.#storage.recycle = undefined;
  }
}
