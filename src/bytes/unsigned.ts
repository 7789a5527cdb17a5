// Unsigned integers whose width is only known at run time.
import { RxwireError, show } from '../errors';
import { outOfRange } from './numbers';

export function checkWidth(option: string, width: number, allowed: readonly number[]): number {
  if (allowed.includes(width)) return width;
  throw new RxwireError('INVALID_OPTION', `${option} must be one of ${allowed.join(', ')}, but is ${show(width)}`);
}

export function toUnsigned(bytes: Uint8Array, littleEndian: boolean): bigint {
  const append = (value: bigint, byte: number) => (value << 8n) | BigInt(byte);
  return littleEndian ? bytes.reduceRight(append, 0n) : bytes.reduce(append, 0n);
}

export function fromUnsigned(value: bigint, size: number, littleEndian: boolean): Uint8Array {
  if (value >> BigInt(size * 8) > 0) throw outOfRange(`${value} does not fit in ${size} bytes`);
  return new Uint8Array(size).map((_, i) => Number((value >> BigInt(8 * (littleEndian ? i : size - 1 - i))) & 0xffn));
}
