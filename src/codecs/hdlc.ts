import type { Data } from '../bytes/data';
import type { Filter } from '../contracts/events';
import { checkOptions, integer, invalidOption, rule } from '../support/options';
import { FRAME_RULES, type FrameOptions } from './lending-loop';
import { escaping, stuffed } from './stuffed';

/** Options of {@link hdlc}. `maxLength` is 1 MiB by default. */
export interface HdlcOptions extends FrameOptions {
  /** The byte between frames. Default 0x7E. */
  flag?: number;
  /** Default 0x7D. */
  escape?: number;
  /** What an escaped byte is XORed with. Default 0x20. */
  mask?: number;
  /** More bytes to escape when writing, such as XON and XOFF. */
  alsoEscape?: readonly number[];
}

const BYTE = integer(0, 255);
const RULES = {
  ...FRAME_RULES,
  flag: BYTE,
  escape: BYTE,
  mask: integer(1, 255),
  alsoEscape: rule('an array of bytes', (value) => Array.isArray(value) && value.every(BYTE.accepts)),
};

/**
 * Frames between flags, with escapes as in asynchronous HDLC and PPP (RFC 1662). Empty frames are skipped.
 *
 * @example
 * ```ts
 * session.pipe(hdlc(), checksum({ algorithm: 'crc-16/x-25' }));
 * ```
 */
export function hdlc(options: HdlcOptions = {}): Filter<Data, Data, Uint8Array, Data> {
  checkOptions('hdlc', options, RULES);
  const { flag = 0x7e, escape = 0x7d, mask = 0x20, alsoEscape = [] } = options;
  const codes = new Map([flag, escape, ...alsoEscape].map((byte) => [byte, byte ^ mask]));
  if (flag === escape || [...codes.values()].includes(flag))
    throw invalidOption('hdlc', 'neither escape nor an escaped byte may come out as flag');
  return stuffed('hdlc', escaping({ delimiter: flag, escape, codes, restore: (code) => code ^ mask }), options);
}
