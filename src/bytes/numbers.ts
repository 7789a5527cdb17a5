import { RxwireError, show } from '../errors';

const bytes = new Uint8Array(8);
const scratch = new DataView(bytes.buffer);

export function outOfRange(message: string): RxwireError {
  return new RxwireError('OUT_OF_RANGE', message);
}

/** Throws unless `size` bytes at `index` lie within the first `limit` bytes. */
export function checkBounds(index: number, size: number, limit: number): void {
  if (!(Number.isInteger(index) && Number.isInteger(size) && index >= 0 && size >= 0 && index + size <= limit)) {
    throw outOfRange(`${show(size)} bytes at index ${show(index)} do not lie within the ${limit} bytes there are`);
  }
}

export function checkInteger(value: number, min: number, max: number, type: string): void {
  if (!(Number.isInteger(value) && value >= min && value <= max)) {
    throw outOfRange(`${type} must be an integer from ${min} to ${max}, not ${show(value)}`);
  }
}

/**
 * Reads and writes numbers. With an `index` the access is absolute and moves nothing; without, it is relative.
 * Going out of bounds, or putting a number that its type cannot hold, throws OUT_OF_RANGE and changes nothing.
 */
export abstract class NumberAccess {
  /** The byte order. Big-endian (network order) unless set. */
  littleEndian = false;

  /** Copies `size` bytes to the start of `target`. */
  protected abstract load(target: Uint8Array, size: number, index: number | undefined): void;
  /** Takes the first `size` bytes of `source`, which is reused afterwards. */
  protected abstract store(source: Uint8Array, size: number, index: number | undefined): void;

  getInt8(index?: number): number {
    return (this.#getInteger(1, index) << 24) >> 24;
  }
  getUint8(index?: number): number {
    return this.#getInteger(1, index);
  }
  getInt16(index?: number): number {
    return (this.#getInteger(2, index) << 16) >> 16;
  }
  getUint16(index?: number): number {
    return this.#getInteger(2, index);
  }
  getInt24(index?: number): number {
    return (this.#getInteger(3, index) << 8) >> 8;
  }
  getUint24(index?: number): number {
    return this.#getInteger(3, index);
  }
  getInt32(index?: number): number {
    return this.#getInteger(4, index) | 0;
  }
  getUint32(index?: number): number {
    return this.#getInteger(4, index);
  }
  getBigInt64(index?: number): bigint {
    return BigInt.asIntN(64, this.getBigUint64(index));
  }
  getBigUint64(index?: number): bigint {
    this.load(bytes, 8, index);
    return scratch.getBigUint64(0, this.littleEndian);
  }
  getFloat32(index?: number): number {
    this.load(bytes, 4, index);
    return scratch.getFloat32(0, this.littleEndian);
  }
  getFloat64(index?: number): number {
    this.load(bytes, 8, index);
    return scratch.getFloat64(0, this.littleEndian);
  }

  putInt8(value: number, index?: number): this {
    return this.#putInteger(value, 1, -0x80, 'An Int8', index);
  }
  putUint8(value: number, index?: number): this {
    return this.#putInteger(value, 1, 0, 'A Uint8', index);
  }
  putInt16(value: number, index?: number): this {
    return this.#putInteger(value, 2, -0x8000, 'An Int16', index);
  }
  putUint16(value: number, index?: number): this {
    return this.#putInteger(value, 2, 0, 'A Uint16', index);
  }
  putInt24(value: number, index?: number): this {
    return this.#putInteger(value, 3, -0x800000, 'An Int24', index);
  }
  putUint24(value: number, index?: number): this {
    return this.#putInteger(value, 3, 0, 'A Uint24', index);
  }
  putInt32(value: number, index?: number): this {
    return this.#putInteger(value, 4, -0x80000000, 'An Int32', index);
  }
  putUint32(value: number, index?: number): this {
    return this.#putInteger(value, 4, 0, 'A Uint32', index);
  }
  putBigInt64(value: bigint, index?: number): this {
    return this.#putBig(value, -(2n ** 63n), 'A BigInt64', index);
  }
  putBigUint64(value: bigint, index?: number): this {
    return this.#putBig(value, 0n, 'A BigUint64', index);
  }
  /** Rounds to the nearest Float32; a finite number that would become infinite is out of range. */
  putFloat32(value: number, index?: number): this {
    if (typeof value !== 'number' || Number.isFinite(value) !== Number.isFinite(Math.fround(value))) {
      throw outOfRange(`A Float32 cannot hold ${show(value)}`);
    }
    scratch.setFloat32(0, value, this.littleEndian);
    return this.#put(4, index);
  }
  putFloat64(value: number, index?: number): this {
    if (typeof value !== 'number') throw outOfRange(`A Float64 cannot hold ${show(value)}`);
    scratch.setFloat64(0, value, this.littleEndian);
    return this.#put(8, index);
  }

  #getInteger(size: number, index: number | undefined): number {
    this.load(bytes, size, index);
    let value = 0;
    for (let i = 0; i < size; i++) value = (value << 8) | bytes[this.littleEndian ? size - 1 - i : i];
    return value >>> 0;
  }

  #putInteger(value: number, size: number, min: number, type: string, index: number | undefined): this {
    checkInteger(value, min, min + (-1 >>> (32 - 8 * size)), type);
    for (let i = 0; i < size; i++) bytes[this.littleEndian ? i : size - 1 - i] = value >> (8 * i);
    return this.#put(size, index);
  }

  #putBig(value: bigint, min: bigint, type: string, index: number | undefined): this {
    const max = min + 2n ** 64n - 1n;
    if (typeof value !== 'bigint' || value < min || value > max) {
      throw outOfRange(`${type} must be a bigint from ${min} to ${max}, not ${show(value)}`);
    }
    scratch.setBigUint64(0, value, this.littleEndian);
    return this.#put(8, index);
  }

  #put(size: number, index: number | undefined): this {
    this.store(bytes, size, index);
    return this;
  }
}
