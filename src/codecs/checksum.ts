import { CHECKSUMS, type Checksum } from '../bytes/checksums';
import { concat, isData, startsWith, toBytes, type Data } from '../bytes/data';
import { hexDump } from '../bytes/hex';
import type { Filter } from '../contracts/events';
import { RxwireError, show } from '../errors';
import { builtIn } from '../pipeline/define-filter';
import { BOOLEAN, checkOptions, integer, invalidOption, oneOf, required, rule } from '../support/options';
import { DECODE_RULES, bytesOf, rejectInput, unencodable, type DecodeOptions } from './decode-loop';
import { summed } from './summed';

/** Options of {@link checksum}. */
export interface ChecksumOptions extends Pick<DecodeOptions, 'onInvalid'> {
  /**
   * A name, or your own function. That gives an integer, whose low `size` bytes are sent, or the bytes themselves.
   * Four CRCs go by the name CCITT: for `123456789`, they give 29B1, 31C3, 2189 and 906E in this order.
   */
  algorithm:
    | 'crc-16/ccitt-false'
    | 'crc-16/xmodem'
    | 'crc-16/kermit'
    | 'crc-16/x-25'
    | 'crc-16/modbus'
    | 'crc-32'
    | 'xor'
    | ((bytes: Uint8Array) => number | Data);
  /** The size of your function's checksum, in bytes. */
  size?: number;
  /** Default true for Kermit, X-25, Modbus and CRC-32, as their protocols have it, and otherwise false. */
  littleEndian?: boolean;
  /** How many bytes at the front of a frame the checksum leaves out. Default 0. */
  offset?: number;
}

const NAME = oneOf(...Object.keys(CHECKSUMS));
const RULES = {
  onInvalid: DECODE_RULES.onInvalid,
  algorithm: required(
    rule(`a function or ${NAME.expected}`, (value) => typeof value === 'function' || NAME.accepts(value)),
  ),
  size: integer(1, 64),
  littleEndian: BOOLEAN,
  offset: integer(0),
};

const cached = new Map<string, Checksum>();

/**
 * Verifies and removes the checksum at the end of each frame, and appends one to each write. A wrong one is
 * MALFORMED. It does no framing: put it above a framer, or on a message transport.
 *
 * @example
 * ```ts
 * port.pipe(silenceDelimited({ silenceMs: 5 }), checksum({ algorithm: 'crc-16/modbus', onInvalid: 'skip' }));
 * ```
 */
export function checksum(options: ChecksumOptions): Filter<Data, Uint8Array, Uint8Array, Data> {
  checkOptions('checksum', options, RULES);
  const { size, littleEndian: usually, compute } = algorithmOf(options);
  const { littleEndian = usually, offset = 0 } = options;
  const sumOf = (body: Uint8Array) => fieldOf(compute(body.subarray(offset)), size, littleEndian);

  return builtIn<Data, Uint8Array, Uint8Array, Data>('checksum', (context) => {
    const reject = (problem: string) => {
      const cure = context.carriesStream ? '; checksum() does no framing, so put a framer before it' : '';
      rejectInput(context, new RxwireError('MALFORMED', problem + cure), options.onInvalid === 'skip');
    };
    return {
      message(data) {
        const frame = bytesOf(data);
        if (frame.length < offset + size) {
          reject(`A frame of ${frame.length} bytes is too short to have a checksum`);
          return;
        }
        const [body, found] = [frame.subarray(0, -size), frame.subarray(-size)];
        const right = sumOf(body);
        if (startsWith(found, right)) context.emit(body);
        else
          reject(`The checksum of a frame of ${frame.length} bytes is ${shown(found)}, but should be ${shown(right)}`);
      },
      writeTakes: 'data',
      write(message) {
        const body = toBytes(message);
        if (body.length < offset)
          throw unencodable(`A message of ${body.length} bytes is shorter than the offset option`);
        summed.frame = concat([body, sumOf(body)]);
        summed.from = offset;
        try {
          context.write(summed.frame);
        } finally {
          summed.frame = undefined;
        }
      },
    };
  });
}

/** Some protocols send a checksum as text. */
function shown(field: Uint8Array): string {
  const text = String.fromCharCode(...field);
  return /^[ -~]{2,}$/.test(text) ? `${hexDump(field)} (${show(text)})` : hexDump(field);
}

function algorithmOf({ algorithm, size }: ChecksumOptions) {
  if (typeof algorithm === 'function') {
    if (size === undefined) throw invalidOption('checksum', 'with a function of your own, give its size in bytes');
    return { size, littleEndian: false, compute: algorithm };
  }
  const named = cached.get(algorithm) ?? CHECKSUMS[algorithm]();
  cached.set(algorithm, named);
  if ((size ?? named.size) !== named.size) throw invalidOption('checksum', `the size of ${algorithm} is ${named.size}`);
  return named;
}

function fieldOf(sum: number | Data, size: number, littleEndian: boolean): Uint8Array {
  const byteAt = (place: number) => Math.floor(Number(sum) / 256 ** (littleEndian ? place : size - 1 - place));
  const field = isData(sum) ? toBytes(sum) : Number.isInteger(sum) && new Uint8Array(size).map((_, i) => byteAt(i));
  if (field && field.length === size) return field;
  throw invalidOption('checksum', `algorithm must give an integer or ${size} bytes, but gave ${show(sum)}`);
}
