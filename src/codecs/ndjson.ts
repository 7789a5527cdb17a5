import { pipe } from 'rxjs';
import type { Data } from '../bytes/data';
import type { Filter } from '../contracts/events';
import { checkOptions } from '../support/options';
import { JSON_RULES, jsonFilter, type JsonOptions } from './json';
import { DELIMITER, lines, type LinesOptions } from './lines';
import { ENCODING_RULES, type EncodingOptions } from './text-options';

/** Options of {@link ndjson}. `maxLength` is 1 MiB by default. */
export interface NdjsonOptions<In = unknown>
  extends JsonOptions<In>, EncodingOptions, Pick<LinesOptions, 'delimiter'> {}

/**
 * One JSON value a line. A byte-order mark, CRLF, blank lines and a missing last newline are all fine.
 *
 * @example
 * ```ts
 * session.pipe(ndjson<Reading, Ack>(), respond(() => ({ ok: true })));
 * ```
 */
export function ndjson<In = unknown, Out = unknown>(options: NdjsonOptions<In> = {}): Filter<Data, Data, In, Out> {
  checkOptions('ndjson', options, { ...JSON_RULES, ...ENCODING_RULES, delimiter: DELIMITER });
  const { maxLength, onInvalid, frameTimeoutMs, encoding, invalidText, delimiter } = options;
  return pipe(
    lines({ maxLength, onInvalid, frameTimeoutMs, encoding, invalidText, delimiter }),
    jsonFilter<In, Out>({ ...options, maxLength: Infinity }, true),
  );
}
