import { byteForByte } from '../bytes/charsets';
import type { CompositeBuffer } from '../bytes/composite-buffer';
import type { Data } from '../bytes/data';
import type { Filter } from '../contracts/events';
import { RxwireError, show } from '../errors';
import { checkOptions, rule } from '../support/options';
import { CountedFramer, DEFAULT_COUNTED_LENGTH, type Header } from './counted-framer';
import { FRAME_RULES, byteFraming, type FrameOptions } from './lending-loop';

/** Options of {@link octetCounted}. `maxLength` is 16 MiB by default. */
export interface OctetCountedOptions extends FrameOptions {
  /** What stands between the count and the message. Default one space. */
  separator?: string;
  /** What follows the message, and is not counted. Default nothing. */
  terminator?: string;
}

/** More would not be exact as a number. */
const MAX_DIGITS = 15;

const RULES = {
  ...FRAME_RULES,
  separator: rule(
    'ASCII text that starts with no digit',
    (value) => typeof value === 'string' && /^(?!\d)\p{ASCII}+$/u.test(value),
  ),
  terminator: rule('a string', (value) => typeof value === 'string'),
};

/**
 * Frames behind their length in as many decimal digits as that takes: `5 hello` as syslog has it (RFC 6587), or with
 * options a netstring, `5:hello,`. Blanks and line breaks between frames are skipped.
 *
 * @example
 * ```ts
 * session.pipe(octetCounted({ separator: ':', terminator: ',' }), text());
 * ```
 */
export function octetCounted(options: OctetCountedOptions = {}): Filter<Data, Data, Uint8Array, Data> {
  checkOptions('octetCounted', options, RULES);
  const { separator = ' ', terminator, maxLength = DEFAULT_COUNTED_LENGTH } = options;
  const format = {
    readHeader: (input: CompositeBuffer) => readCount(input, separator),
    headerFor: (length: number) => `${length}${separator}`,
    terminator,
    maxLength,
  };
  return byteFraming('octetCounted', () => new CountedFramer(format), options);
}

function readCount(input: CompositeBuffer, separator: string): Header | undefined {
  let digits = 0;
  let length = 0;
  for (let at = 0; at < input.length; at++) {
    const byte = input.uintAt(at, 1, false);
    if (at === digits && digits < MAX_DIGITS && byte >= 0x30 && byte <= 0x39) {
      digits++;
      length = length * 10 + byte - 0x30;
    } else if (digits === 0 || byte !== separator.charCodeAt(at - digits)) {
      const start = show(byteForByte(input.toBytes(0, at + 1)));
      throw new RxwireError(
        'MALFORMED',
        `A frame must start with its length and ${show(separator)}, not with ${start}`,
      );
    } else if (at + 1 === digits + separator.length) return { size: at + 1, length };
  }
  return undefined;
}
