// What SLIP, COBS and HDLC share: one byte ends a frame, and the frame is rewritten so as not to hold that byte.
import { toBytes, type Data } from '../bytes/data';
import { hexDump } from '../bytes/hex';
import type { Filter } from '../contracts/events';
import { RxwireError } from '../errors';
import { frameTooLong, unencodable } from './decode-loop';
import { DelimiterSearch } from './delimiter-search';
import { Delimiters } from './delimiters';
import { byteFraming, type FrameOptions } from './lending-loop';

export interface Stuffing {
  readonly delimiter: number;
  /** The whole frame, with its delimiters. */
  stuff(message: Uint8Array): Uint8Array;
  /** Takes what was between two delimiters, which is never empty. Throws on bad input. */
  unstuff(frame: Uint8Array): Uint8Array;
}

export function stuffed(kind: string, stuffing: Stuffing, options: FrameOptions): Filter<Data, Data, Uint8Array, Data> {
  const { maxLength = 1024 * 1024 } = options;
  const delimiters = new Delimiters([Uint8Array.of(stuffing.delimiter)]);
  return byteFraming<Data>(
    kind,
    () => {
      // Stuffing at most doubles a message.
      const search = new DelimiterSearch(delimiters, maxLength, 1, maxLength + 1);
      return {
        recoverable: true,
        decode(input) {
          for (let size; (size = search.next(input)) >= 0;) {
            const frame = search.take(input, size);
            if (size === 0) continue;
            const message = stuffing.unstuff(frame);
            if (message.length > maxLength) throw frameTooLong(`A frame of ${message.length} bytes`, maxLength);
            return message;
          }
          return undefined;
        },
        end(input) {
          if (search.discarding) input.clear();
          return undefined;
        },
        reset: () => search.reset(),
        skipRest: () => search.discard(),
        encode: (message, context) => context.write(stuffing.stuff(toBytes(message))),
      };
    },
    options,
  );
}

/**
 * Stuffing by an escape byte. `codes` has the code for each byte that is escaped, and `restore` the byte for a code.
 * A frame is sent between two delimiters, so that noise before it is a frame of its own.
 */
export function escaping(scheme: {
  delimiter: number;
  escape: number;
  codes: ReadonlyMap<number, number>;
  restore: (code: number) => number | undefined;
}): Stuffing {
  const { delimiter, escape, restore } = scheme;
  const codes = Int16Array.from({ length: 256 }, (_, byte) => scheme.codes.get(byte) ?? -1);
  return {
    delimiter,
    stuff(message) {
      if (message.length === 0) throw unencodable("An empty message can't be told from the gap between two frames");
      const frame = new Uint8Array(message.reduce((size, byte) => size + (codes[byte] < 0 ? 1 : 2), 2));
      let at = 1;
      for (const byte of message) {
        if (codes[byte] >= 0) frame[at++] = escape;
        frame[at++] = codes[byte] < 0 ? byte : codes[byte];
      }
      frame[0] = frame[at] = delimiter;
      return frame;
    },
    unstuff(frame) {
      if (!frame.includes(escape)) return frame;
      const message = new Uint8Array(frame.length);
      let size = 0;
      for (let at = 0; at < frame.length; at++) {
        const byte = frame[at] !== escape ? frame[at] : ++at < frame.length ? restore(frame[at]) : undefined;
        if (byte === undefined) {
          const sequence = hexDump(Uint8Array.of(escape, frame.at(at) ?? delimiter));
          throw new RxwireError(
            'MALFORMED',
            `The frame has ${sequence} at byte ${at - 1}, which is no escape sequence`,
          );
        }
        message[size++] = byte;
      }
      return message.subarray(0, size);
    },
  };
}
