import { ENCODING, charsetOf, type Encoding, type StrictCharset } from '../bytes/charsets';
import { oneOf } from '../support/options';

/** The options that all text codecs share. */
export interface EncodingOptions {
  /** Default UTF-8. */
  encoding?: Encoding;
  /** Bytes that are no text in that encoding are bad input (`'fail'`, the default), or become U+FFFD. */
  invalidText?: 'fail' | 'replace';
}

export const ENCODING_RULES = { encoding: ENCODING, invalidText: oneOf('fail', 'replace') };

export interface TextFormat {
  readonly charset: StrictCharset;
  /** The charset's method that reads. */
  readonly reading: 'decode' | 'repair';
}

export function textFormatOf({ encoding, invalidText }: EncodingOptions): TextFormat {
  return { charset: charsetOf(encoding), reading: invalidText === 'replace' ? 'repair' : 'decode' };
}
