import { ENCODING, charsetOf, type Encoding } from '../bytes/charsets';
import type { Data } from '../bytes/data';
import type { Filter } from '../contracts/events';
import { TEXT, checkOptions, invalidOption, oneOf } from '../support/options';
import { DECODE_RULES, framing, type DecodeOptions } from './decode-loop';
import { LineFramer } from './line-framer';

/** Options of {@link lines}. `maxLength` is 1 MiB by default, and does not count the delimiter. */
export interface LinesOptions extends DecodeOptions {
  /** Without it, LF and CRLF are read and LF is written. */
  delimiter?: string;
  /** Default UTF-8. */
  encoding?: Encoding;
  /** Whether a last line without a delimiter is delivered (the default), or is TRUNCATED. */
  unterminated?: 'deliver' | 'fail';
}

const RULES = { ...DECODE_RULES, delimiter: TEXT, encoding: ENCODING, unterminated: oneOf('deliver', 'fail') };

/**
 * Lines of text. A leading byte-order mark is dropped.
 *
 * @example
 * ```ts
 * session.pipe(lines({ maxLength: 512 }), respond((line) => line.toUpperCase()));
 * ```
 */
export function lines(options: LinesOptions = {}): Filter<Data, Data, string, string> {
  checkOptions('lines', options, RULES);
  const { delimiter, maxLength = 1024 * 1024 } = options;
  const charset = charsetOf(options.encoding);
  try {
    charset.toData(delimiter ?? '\n');
  } catch {
    throw invalidOption('lines', `delimiter cannot be written as ${charset.name}`);
  }
  const format = { charset, delimiter, maxLength, deliverUnterminated: options.unterminated !== 'fail' };
  return framing(() => new LineFramer(format), options);
}
