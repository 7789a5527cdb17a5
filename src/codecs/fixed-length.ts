import { byteLength, isData, notData, type Data } from '../bytes/data';
import type { Filter } from '../contracts/events';
import { checkOptions, integer, required } from '../support/options';
import { unencodable } from './decode-loop';
import { FRAME_RULES, byteFraming, type FrameOptions } from './lending-loop';

/** Options of {@link fixedLength}. */
export interface FixedLengthOptions extends Omit<FrameOptions, 'maxLength'> {
  /** The size of every frame, in bytes. */
  length: number;
}

/**
 * Frames that all have the same size.
 *
 * @example
 * ```ts
 * session.pipe(fixedLength({ length: 188 }));
 * ```
 */
export function fixedLength(options: FixedLengthOptions): Filter<Data, Data, Uint8Array, Data> {
  checkOptions('fixedLength', options, { ...FRAME_RULES, length: required(integer(1)) });
  const { length } = options;
  return byteFraming<Data>(
    'fixedLength',
    () => ({
      recoverable: true,
      decode: (input) => (input.length < length ? undefined : input.takeFrame(0, length)),
      encode(message, context) {
        if (!isData(message)) throw notData(message);
        const size = byteLength(message);
        if (size !== length) throw unencodable(`The message has ${size} bytes, but the length option is ${length}`);
        context.write(message);
      },
    }),
    options,
  );
}
