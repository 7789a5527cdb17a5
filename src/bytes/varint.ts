// Unsigned base-128 integers, low group first, as in Protocol Buffers.
import { RxwireError } from '../errors';

/** Enough for Number.MAX_SAFE_INTEGER. */
export const MAX_VARINT_SIZE = 8;

interface ByteSource {
  getUint8(index: number): number;
}

/** The size of the varint at `index`, or 0 if it does not end before `limit`. */
export function varintSizeAt(source: ByteSource, index: number, limit: number): number {
  for (let size = 1; index + size <= limit; size++) {
    if (source.getUint8(index + size - 1) < 0x80) return size;
    if (size === MAX_VARINT_SIZE) throw new RxwireError('MALFORMED', `A varint runs over ${MAX_VARINT_SIZE} bytes`);
  }
  return 0;
}

export function readVarint(source: ByteSource, index: number, size: number): number {
  let value = 0;
  for (let i = size - 1; i >= 0; i--) value = value * 128 + (source.getUint8(index + i) & 0x7f);
  if (value > Number.MAX_SAFE_INTEGER) throw new RxwireError('MALFORMED', 'A varint is larger than 2^53 - 1');
  return value;
}

export function varintSizeOf(value: number): number {
  let size = 1;
  for (let rest = value; rest >= 128; rest = Math.floor(rest / 128)) size++;
  return size;
}

export function writeVarint(target: Uint8Array, index: number, size: number, value: number): void {
  for (let i = 0, rest = value; i < size; i++, rest = Math.floor(rest / 128)) {
    target[index + i] = (rest % 128) | (i < size - 1 ? 0x80 : 0);
  }
}
