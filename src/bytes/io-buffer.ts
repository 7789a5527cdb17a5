import { RxwireError, show } from '../errors';
import { UTF8, charsetOf, type Encoding } from './charsets';
import { CompositeBuffer } from './composite-buffer';
import { toBytes, view, type Data } from './data';
import { hexDump } from './hex';
import { IoWindow, checkAllocation, type BufferOptions, type Storage } from './io-window';
import { parseJson, stringifyJson } from './json-text';
import { checkBounds, checkInteger, outOfRange } from './numbers';
import { checkWidth, fromUnsigned, toUnsigned } from './unsigned';
import { readVarint, varintSizeAt, varintSizeOf, writeVarint } from './varint';

/** A string that ends at a NUL, or fills a field of `fieldSize` bytes that is padded with NULs. */
export interface StringOptions {
  fieldSize?: number;
  /** Default UTF-8. */
  encoding?: Encoding;
}

/** A string behind its length in bytes. */
export interface PrefixedStringOptions {
  /** Default 2. */
  prefixSize?: 1 | 2 | 4;
  /** Default UTF-8. */
  encoding?: Encoding;
  /** A put adds NULs up to a multiple of this, and counts them in the length. A get drops them. */
  padding?: 2 | 4;
}

const PREFIX_SIZES = [1, 2, 4];

/**
 * A window on bytes with a position and a limit, as in MINA and java.nio. Whatever fails throws and moves nothing.
 *
 * @example
 * ```ts
 * const frame = IoBuffer.allocate(16, { autoExpand: true }).putUint8(1).putPrefixedString('héllo').flip().toBytes();
 * ```
 */
export class IoBuffer extends IoWindow {
  /** A buffer of zeros, ready for writing. */
  static allocate(capacity: number, options?: BufferOptions): IoBuffer {
    checkAllocation(capacity, options);
    return new IoBuffer(new Uint8Array(capacity), options);
  }

  /** A buffer on `bytes` themselves, ready for reading. */
  static wrap(bytes: Uint8Array): IoBuffer {
    return new IoBuffer(toBytes(bytes));
  }

  /** A view from position to limit. */
  toBytes(): Uint8Array {
    return view(this.memory, this.position, this.limit);
  }

  /** A buffer on the bytes from `start` up to `end`. Neither it nor this one can change capacity afterwards. */
  slice(start = this.position, end = this.limit): IoBuffer {
    checkBounds(start, end - start, this.limit);
    return this.derive(onStorage, { range: [start, end] });
  }

  /** Reads `count` bytes as a slice. */
  getSlice(count: number): IoBuffer {
    const start = this.claimRead(count, undefined);
    return this.slice(start, start + count);
  }

  /** A buffer on the same bytes, with a position, limit and mark of its own. */
  duplicate(): IoBuffer {
    return this.derive(onStorage, {});
  }

  /** A duplicate whose puts throw. */
  asReadOnly(): IoBuffer {
    return this.derive(onStorage, { readOnly: true });
  }

  /** Reads `count` bytes as a copy. */
  getBytes(count: number, index?: number): Uint8Array {
    const at = this.claimRead(count, index);
    return new Uint8Array(view(this.memory, at, at + count));
  }

  putBytes(bytes: Uint8Array, index?: number): this {
    const source = toBytes(bytes);
    const at = this.claimWrite(source.length, index);
    this.memory.set(source, at);
    return this;
  }

  /** Puts `count` bytes of one value. */
  fill(count: number, value = 0): this {
    checkInteger(value, 0, 255, 'A byte');
    const at = this.claimWrite(count, undefined);
    this.memory.fill(value, at, at + count);
    return this;
  }

  /** The first index from position to limit of a byte or a sequence of bytes; -1 if there is none. */
  indexOf(sought: number | Data): number {
    const at = new CompositeBuffer([this.toBytes()]).indexOf(sought);
    return at < 0 ? -1 : this.position + at;
  }

  /** Reads an unsigned Protocol Buffers varint, up to 2^53 - 1. */
  getVarint(): number {
    const size = varintSizeAt(this, this.position, this.limit);
    if (size === 0) throw outOfRange('The varint does not end before the limit');
    const value = readVarint(this, this.position, size);
    this.skip(size);
    return value;
  }

  putVarint(value: number): this {
    checkInteger(value, 0, Number.MAX_SAFE_INTEGER, 'A varint');
    const size = varintSizeOf(value);
    const at = this.claimWrite(size, undefined);
    writeVarint(this.memory, at, size, value);
    return this;
  }

  /** Reads an index into `members`, of `size` bytes (default 1). */
  getEnum<const T>(members: readonly T[], { size = 1 }: { size?: 1 | 2 | 4 } = {}): T {
    const index = this.#peekUnsigned(checkWidth('size', size, PREFIX_SIZES));
    if (index >= members.length)
      throw new RxwireError('MALFORMED', `${index} is not one of the enum's ${members.length} members`);
    this.skip(size);
    return members[Number(index)];
  }

  putEnum<const T>(value: NoInfer<T>, members: readonly T[], { size = 1 }: { size?: 1 | 2 | 4 } = {}): this {
    return this.putBytes(
      fromUnsigned(ordinal(value, members), checkWidth('size', size, PREFIX_SIZES), this.littleEndian),
    );
  }

  /** Reads a bit vector of `size` bytes (default 1), in which bit n stands for `members[n]`. */
  getEnumSet<const T>(members: readonly T[], { size = 1 }: { size?: 1 | 2 | 4 | 8 } = {}): Set<T> {
    const bits = this.#peekUnsigned(checkWidth('size', size, [1, 2, 4, 8]));
    if (bits >> BigInt(members.length) > 0)
      throw new RxwireError('MALFORMED', `A bit is set beyond the enum's ${members.length} members`);
    this.skip(size);
    return new Set(members.filter((_, i) => (bits >> BigInt(i)) & 1n));
  }

  putEnumSet<const T>(
    values: Iterable<NoInfer<T>>,
    members: readonly T[],
    { size = 1 }: { size?: 1 | 2 | 4 | 8 } = {},
  ): this {
    const bits = [...values].reduce((sum, value) => sum | (1n << ordinal(value, members)), 0n);
    return this.putBytes(fromUnsigned(bits, checkWidth('size', size, [1, 2, 4, 8]), this.littleEndian));
  }

  /** Reads up to a NUL or the limit, and past the NUL; with `fieldSize`, past the whole field. */
  getString({ fieldSize, encoding }: StringOptions = {}): string {
    const charset = charsetOf(encoding);
    checkBounds(this.position, fieldSize ?? 0, this.limit);
    const field = this.toBytes().subarray(0, fieldSize);
    let end = 0;
    while (end < field.length && (field[end] !== 0 || field[end + charset.unit - 1] !== 0)) end += charset.unit;
    const value = charset.decode(field.subarray(0, end));
    this.skip(fieldSize ?? Math.min(end + charset.unit, field.length));
    return value;
  }

  /** Puts the string and a NUL, unless `terminated` is false; with `fieldSize`, NULs up to the field's end. */
  putString(
    value: string,
    { fieldSize, encoding, terminated = true }: StringOptions & { terminated?: boolean } = {},
  ): this {
    const charset = charsetOf(encoding);
    const bytes = charset.encode(value);
    if (value.includes('\0')) throw new RxwireError('UNENCODABLE', `A NUL would end the string early: ${show(value)}`);
    const size = fieldSize ?? bytes.length + (terminated ? charset.unit : 0);
    if (bytes.length > size) throw outOfRange(`A string of ${bytes.length} bytes does not fit a fieldSize of ${size}`);
    return this.#putField(size, [bytes]);
  }

  getPrefixedString({ prefixSize = 2, encoding, padding }: PrefixedStringOptions = {}): string {
    const charset = charsetOf(encoding);
    return this.#getPrefixed(prefixSize, (bytes) => {
      const value = charset.decode(bytes);
      return padding ? value.replace(/\0{1,4}$/, '') : value;
    });
  }

  putPrefixedString(value: string, { prefixSize = 2, encoding, padding }: PrefixedStringOptions = {}): this {
    const bytes = charsetOf(encoding).encode(value);
    const multiple = padding === undefined ? 1 : checkWidth('padding', padding, [2, 4]);
    const length = Math.ceil(bytes.length / multiple) * multiple;
    const prefix = fromUnsigned(BigInt(length), checkWidth('prefixSize', prefixSize, PREFIX_SIZES), this.littleEndian);
    return this.#putField(prefixSize + length, [prefix, bytes]);
  }

  /** Whether a length (2 bytes by default) and that many bytes remain. Throws if it is over `maxLength` (16 MiB). */
  prefixedDataAvailable({
    prefixSize = 2,
    maxLength = 16 * 1024 * 1024,
  }: { prefixSize?: 1 | 2 | 4; maxLength?: number } = {}): boolean {
    if (this.toBytes().length < checkWidth('prefixSize', prefixSize, PREFIX_SIZES)) return false;
    const length = Number(this.#peekUnsigned(prefixSize));
    if (length > maxLength) {
      throw new RxwireError(
        'FRAME_TOO_LONG',
        `The prefix announces ${length} bytes, over the maxLength of ${maxLength}`,
      );
    }
    return this.remaining >= prefixSize + length;
  }

  /** Reads a JSON value behind a 4-byte length. */
  getJson(): unknown {
    return this.#getPrefixed(4, (bytes) => parseJson(UTF8.decode(bytes)));
  }

  putJson(value: unknown): this {
    return this.putPrefixedString(stringifyJson(value), { prefixSize: 4 });
  }

  /** Whether the bytes that remain are the same. */
  equals(other: IoBuffer): boolean {
    return this.compare(other) === 0;
  }

  /** Orders by the bytes that remain, as unsigned numbers: -1, 0 or 1. */
  compare(other: IoBuffer): number {
    const [ours, theirs] = [this.toBytes(), other.toBytes()];
    const at = ours.findIndex((byte, i) => byte !== theirs[i]);
    return Math.sign(at < 0 || at >= theirs.length ? ours.length - theirs.length : ours[at] - theirs[at]);
  }

  /** The bytes that remain, or the first `limit` of them, as spaced hex pairs. */
  hexDump(limit?: number): string {
    return hexDump(this.toBytes(), limit);
  }

  #peekUnsigned(size: number): bigint {
    return toUnsigned(this.getBytes(size, this.position), this.littleEndian);
  }

  #getPrefixed<T>(prefixSize: number, parse: (bytes: Uint8Array) => T): T {
    const size = checkWidth('prefixSize', prefixSize, PREFIX_SIZES) + Number(this.#peekUnsigned(prefixSize));
    checkBounds(this.position, size, this.limit);
    const value = parse(this.toBytes().subarray(prefixSize, size));
    this.skip(size);
    return value;
  }

  /** Puts `parts`, and zeros up to `size`. */
  #putField(size: number, parts: Uint8Array[]): this {
    let at = this.claimWrite(size, undefined);
    this.memory.fill(0, at, at + size);
    for (const part of parts) {
      this.memory.set(part, at);
      at += part.length;
    }
    return this;
  }
}

function onStorage(bytes: Uint8Array, storage: Storage): IoBuffer {
  return new IoBuffer(bytes, { maxCapacity: bytes.length }, storage);
}

function ordinal<T>(value: T, members: readonly T[]): bigint {
  const index = members.indexOf(value);
  if (index < 0) throw outOfRange(`${show(value)} is not a member of the enum`);
  return BigInt(index);
}
