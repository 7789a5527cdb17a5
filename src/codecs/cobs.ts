import type { Data } from '../bytes/data';
import type { Filter } from '../contracts/events';
import { RxwireError } from '../errors';
import { checkOptions } from '../support/options';
import { FRAME_RULES, type FrameOptions } from './lending-loop';
import { stuffed } from './stuffed';

/** A block is a code and `code - 1` bytes. It stands for those and a zero, unless it is the last or has this code. */
const FULL = 0xff;

/**
 * Frames in Consistent Overhead Byte Stuffing, each followed by a zero. `maxLength` is 1 MiB by default.
 *
 * @example
 * ```ts
 * session.pipe(cobs(), checksum({ algorithm: 'crc-32' }));
 * ```
 */
export function cobs(options: FrameOptions = {}): Filter<Data, Data, Uint8Array, Data> {
  checkOptions('cobs', options, FRAME_RULES);
  return stuffed('cobs', { delimiter: 0, stuff, unstuff }, options);
}

function stuff(message: Uint8Array): Uint8Array {
  const frame = new Uint8Array(message.length + Math.floor(message.length / (FULL - 1)) + 2);
  let codeAt = 0;
  let at = 1;
  const endBlock = () => {
    frame[codeAt] = at - codeAt;
    codeAt = at++;
  };
  for (const byte of message) {
    if (at - codeAt === FULL) endBlock();
    if (byte === 0) endBlock();
    else frame[at++] = byte;
  }
  endBlock();
  return frame.subarray(0, at);
}

function unstuff(frame: Uint8Array): Uint8Array {
  const message = new Uint8Array(frame.length - 1);
  let size = 0;
  for (let at = 0; at < frame.length;) {
    const code = frame[at];
    const end = at + code;
    if (end > frame.length) {
      const problem = `The COBS block at byte ${at} needs ${code} bytes, but the frame has only ${frame.length - at} more`;
      throw new RxwireError('MALFORMED', problem);
    }
    while (++at < end) message[size++] = frame[at];
    if (code < FULL && end < frame.length) size++;
  }
  return message.subarray(0, size);
}
