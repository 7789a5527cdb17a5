import type { StrictCharset } from '../bytes/charsets';
import type { Data } from '../bytes/data';
import type { Filter } from '../contracts/events';
import { TEXT, checkOptions, invalidOption, oneOf } from '../support/options';
import { shared } from '../support/shared';
import { DECODE_RULES, framing, type DecodeOptions } from './decode-loop';
import { Delimiters, oneOrMore } from './delimiters';
import { LineFramer, type LineFormat } from './line-framer';
import { ENCODING_RULES, textFormatOf, type EncodingOptions } from './text-options';

/** Options of {@link lines}. `maxLength` is 1 MiB by default, and does not count the delimiter. */
export interface LinesOptions extends DecodeOptions, EncodingOptions {
  /** Of several, any is read and the first is written. By default LF and CRLF are read, and LF is written. */
  delimiter?: string | readonly string[];
  /** Whether a last line without a delimiter is delivered (the default), or is TRUNCATED. */
  unterminated?: 'deliver' | 'fail';
}

export const DELIMITER = oneOrMore(TEXT);
const RULES = {
  ...DECODE_RULES,
  ...ENCODING_RULES,
  delimiter: DELIMITER,
  unterminated: oneOf('deliver', 'fail'),
};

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
  return linesFor(options);
}

const linesFor = /* @__PURE__ */ shared(RULES, (options: LinesOptions) => {
  const format = formatOf(options);
  return framing('lines', () => new LineFramer(format), options);
});

function formatOf(options: LinesOptions): LineFormat {
  const { charset, reading } = textFormatOf(options);
  const texts = [options.delimiter ?? '\n'].flat();
  // A byte-order mark may choose another charset.
  const encoded = new Map<StrictCharset, Delimiters>();
  const delimitersIn = (chosen: StrictCharset) => {
    const delimiters = encoded.get(chosen) ?? new Delimiters(texts.map((text) => chosen.encode(text)));
    encoded.set(chosen, delimiters);
    return delimiters;
  };
  try {
    delimitersIn(charset);
  } catch {
    throw invalidOption('lines', `delimiter cannot be written as ${charset.name}`);
  }
  delimitersIn(charset).check('lines');
  return {
    charset,
    reading,
    delimiter: options.delimiter === undefined ? undefined : texts[0],
    delimitersIn,
    endsInLineFeed: texts.every((text) => text === '\n' || text === '\r\n'),
    ending: texts.includes('\n') ? '\n' : '\r\n',
    trimsReturn: options.delimiter === undefined || (texts.includes('\n') && texts.includes('\r\n')),
    maxLength: options.maxLength ?? 1024 * 1024,
    deliverUnterminated: options.unterminated !== 'fail',
  };
}
