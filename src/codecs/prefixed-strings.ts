import { pipe } from 'rxjs';
import type { Data } from '../bytes/data';
import type { Filter } from '../contracts/events';
import { BOOLEAN, checkOptions, oneOf } from '../support/options';
import { DECODE_RULES, type DecodeOptions } from './decode-loop';
import { lengthPrefixed } from './length-prefixed';
import { text } from './text';
import { ENCODING_RULES, type EncodingOptions } from './text-options';

/** Options of {@link prefixedStrings}. `maxLength` is 16 MiB by default. */
export interface PrefixedStringsOptions extends DecodeOptions, EncodingOptions {
  /** Default 2, as in `IoBuffer.putPrefixedString`. */
  prefixSize?: 1 | 2 | 4;
  littleEndian?: boolean;
}

/**
 * Strings, each behind its length in bytes.
 *
 * @example
 * ```ts
 * session.pipe(prefixedStrings({ prefixSize: 4 }));
 * ```
 */
export function prefixedStrings(options: PrefixedStringsOptions = {}): Filter<Data, Data, string, string> {
  checkOptions('prefixedStrings', options, {
    ...DECODE_RULES,
    prefixSize: oneOf(1, 2, 4),
    littleEndian: BOOLEAN,
    ...ENCODING_RULES,
  });
  const { prefixSize = 2, encoding, invalidText, maxLength, onInvalid, frameTimeoutMs, littleEndian } = options;
  return pipe(
    lengthPrefixed({ maxLength, onInvalid, frameTimeoutMs, littleEndian, size: prefixSize }),
    text({ encoding, invalidText, onInvalid }),
  );
}
