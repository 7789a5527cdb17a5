import type { CompositeBuffer } from '../bytes/composite-buffer';
import { toBytes, type Data } from '../bytes/data';
import type { Filter } from '../contracts/events';
import type { FilterContext } from '../contracts/filter';
import { RxwireError } from '../errors';
import { BOOLEAN, checkOptions, integer, invalidOption, oneOf } from '../support/options';
import { frameTooLong, type Framer } from './decode-loop';
import { FRAME_RULES, byteFraming, type FrameOptions } from './lending-loop';
import { LengthField } from './length-field';

/** Options of {@link lengthPrefixed}. `maxLength` is 16 MiB by default, and does not count stripped bytes. */
export interface LengthPrefixedOptions extends FrameOptions {
  /** The size of the length field in bytes, or a Protocol Buffers varint. Default 4. */
  size?: 1 | 2 | 3 | 4 | 5 | 6 | 7 | 8 | 9 | 10 | 'varint';
  /** For a length in decimal, as in ISO 8583: one ASCII digit a byte, or two BCD digits. By default it is binary. */
  digits?: 'ascii' | 'bcd';
  littleEndian?: boolean;
  /** How many bytes come before the length field. Default 0. */
  offset?: number;
  /** The frame ends `length + adjustment` bytes after the length field. Default 0. */
  adjustment?: number;
  /** How many bytes to drop from the front of each frame. Default: up to the end of the length field. */
  strip?: number;
}

const RULES = {
  ...FRAME_RULES,
  size: oneOf(1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 'varint'),
  digits: oneOf('ascii', 'bcd'),
  littleEndian: BOOLEAN,
  offset: integer(0, 65_536),
  adjustment: integer(-(2 ** 31), 2 ** 31),
  strip: integer(0, 131_072),
};

/**
 * Frames that carry their own length. A written message has the shape of a received one: stripped header bytes
 * are sent as zeros, and a length field inside the message must be right, or zero to have it filled in.
 *
 * @example
 * ```ts
 * // A type byte, then a 16-bit length that counts the whole frame.
 * session.pipe(lengthPrefixed({ offset: 1, size: 2, adjustment: -3, strip: 0 }));
 * ```
 */
export function lengthPrefixed(options: LengthPrefixedOptions = {}): Filter<Data, Data, Uint8Array, Data> {
  checkOptions('lengthPrefixed', options, RULES);
  if (options.digits && options.size === 'varint') throw invalidOption('lengthPrefixed', 'a varint has no digits');
  const field = new LengthField(options);
  return byteFraming('lengthPrefixed', () => new LengthFramer(field, options.maxLength ?? 16 * 1024 * 1024), options);
}

class LengthFramer implements Framer<Uint8Array, Data> {
  recoverable = true;
  private readonly field: LengthField;
  private readonly maxLength: number;
  /** What is still to come of a frame that is being skipped. */
  private unwanted = 0;

  constructor(field: LengthField, maxLength: number) {
    this.field = field;
    this.maxLength = maxLength;
  }

  decode(input: CompositeBuffer): Uint8Array | undefined {
    if (this.unwanted > 0) {
      const count = Math.min(this.unwanted, input.length);
      input.skip(count);
      this.unwanted -= count;
    }
    const field = this.field;
    // After a length that makes no sense, there is no telling where the next frame starts.
    this.recoverable = false;
    const headerSize = field.headerSize(input);
    if (headerSize === 0) return undefined;
    const total = headerSize + field.read(input, headerSize) + field.adjustment;
    const strip = field.strip ?? headerSize;
    if (total < headerSize || total < strip || total - strip > this.maxLength)
      throw this.reject(total, headerSize, strip);
    return input.length < total ? undefined : input.takeFrame(strip, total);
  }

  reset(): void {
    this.unwanted = 0;
  }

  encode(message: Data, context: FilterContext<Data, never>): void {
    this.field.write(toBytes(message), context);
  }

  private reject(total: number, headerSize: number, strip: number): RxwireError {
    if (total < headerSize) {
      const problem = `The length field gives a frame of ${total} bytes, less than its own header of ${headerSize}`;
      return new RxwireError('MALFORMED', `${problem}; check the adjustment option`);
    }
    this.recoverable = true;
    this.unwanted = total;
    if (total >= strip) return frameTooLong(`A frame of ${total - strip} bytes`, this.maxLength);
    return new RxwireError(
      'MALFORMED',
      `A frame of ${total} bytes is shorter than the ${strip} that the strip option drops`,
    );
  }
}
