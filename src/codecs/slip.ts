import type { Data } from '../bytes/data';
import type { Filter } from '../contracts/events';
import { checkOptions } from '../support/options';
import { FRAME_RULES, type FrameOptions } from './lending-loop';
import { escaping, stuffed } from './stuffed';

const END = 0xc0;
const ESC = 0xdb;
const ESC_END = 0xdc;
const ESC_ESC = 0xdd;

/**
 * SLIP frames (RFC 1055). Empty frames are skipped. `maxLength` is 1 MiB by default.
 *
 * @example
 * ```ts
 * session.pipe(slip({ onInvalid: 'skip' }));
 * ```
 */
export function slip(options: FrameOptions = {}): Filter<Data, Data, Uint8Array, Data> {
  checkOptions('slip', options, FRAME_RULES);
  const codes = new Map([
    [END, ESC_END],
    [ESC, ESC_ESC],
  ]);
  const restore = (code: number) => (code === ESC_END ? END : code === ESC_ESC ? ESC : undefined);
  return stuffed('slip', escaping({ delimiter: END, escape: ESC, codes, restore }), options);
}
