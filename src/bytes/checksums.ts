export interface Checksum {
  readonly size: number;
  /** The order in which its protocols send it. */
  readonly littleEndian: boolean;
  readonly compute: (bytes: Uint8Array) => number;
}

const tableOf = (step: (crc: number) => number, shift: number) =>
  Uint32Array.from({ length: 256 }, (_, byte) => {
    let crc = byte << shift;
    for (let bit = 0; bit < 8; bit++) crc = step(crc);
    return crc;
  });

/** A CRC that takes the lowest bit first. `polynomial` is in that order too. */
function reflected(size: number, polynomial: number, initial: number, finalXor: number): Checksum {
  const table = tableOf((crc) => (crc & 1 ? (crc >>> 1) ^ polynomial : crc >>> 1), 0);
  const step = (crc: number, byte: number) => table[(crc ^ byte) & 0xff] ^ (crc >>> 8);
  return { size, littleEndian: true, compute: (bytes) => (bytes.reduce(step, initial) ^ finalXor) >>> 0 };
}

/** CCITT's polynomial, highest bit first. */
function ccitt(initial: number): Checksum {
  const table = tableOf((crc) => (crc & 0x8000 ? (crc << 1) ^ 0x1021 : crc << 1), 8);
  const step = (crc: number, byte: number) => (table[(crc >> 8) ^ byte] ^ (crc << 8)) & 0xffff;
  return { size: 2, littleEndian: false, compute: (bytes) => bytes.reduce(step, initial) };
}

/** Each makes its table when it is called. */
export const CHECKSUMS = {
  'crc-16/modbus': () => reflected(2, 0xa001, 0xffff, 0),
  'crc-16/ccitt-false': () => ccitt(0xffff),
  'crc-16/xmodem': () => ccitt(0),
  'crc-16/kermit': () => reflected(2, 0x8408, 0, 0),
  'crc-16/x-25': () => reflected(2, 0x8408, 0xffff, 0xffff),
  'crc-32': () => reflected(4, 0xedb88320, -1, -1),
  xor: (): Checksum => ({ size: 1, littleEndian: false, compute: (bytes) => bytes.reduce((a, b) => a ^ b, 0) }),
};
