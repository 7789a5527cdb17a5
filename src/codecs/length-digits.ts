// A length field in decimal: one ASCII digit a byte, or two BCD digits.
import { hexDump } from '../bytes/hex';
import { RxwireError } from '../errors';

export type Digits = 'ascii' | 'bcd';

const SPACE = 0x20;
const ZERO = 0x30;

export const baseOf = (digits: Digits): number => (digits === 'ascii' ? 10 : 100);

/** `field` has its highest digits first. In ASCII, spaces may pad it on either side. */
export function readDigits(field: Uint8Array, digits: Digits): number {
  const text = digits === 'ascii' ? String.fromCharCode(...field) : hexDump(field).replaceAll(' ', '');
  if (/^ *\d+ *$/.test(text)) return Number(text);
  throw new RxwireError(
    'MALFORMED',
    `The length field ${hexDump(field)} is not a number in ${digits.toUpperCase()} digits; check the digits option`,
  );
}

/** The byte at `place`, counted from the lowest. */
export function digitAt(length: number, place: number, digits: Digits): number {
  const value = Math.floor(length / baseOf(digits) ** place) % baseOf(digits);
  return digits === 'ascii' ? ZERO + value : (Math.floor(value / 10) << 4) | (value % 10);
}

/** Whether a byte of a written field leaves it to be filled in. */
export function isBlankDigit(byte: number, digits: Digits | undefined): boolean {
  return byte === 0 || (digits === 'ascii' && (byte === ZERO || byte === SPACE));
}
