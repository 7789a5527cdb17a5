import { isObservable } from 'rxjs';
import { decodeText } from '../bytes/byte-order-mark';
import { UTF8 } from '../bytes/charsets';
import { byteLength, type Data } from '../bytes/data';
import { DEFAULT_MAX_DEPTH, parseJson, stringifyJson } from '../bytes/json-text';
import type { Filter } from '../contracts/events';
import { RxwireError, toError } from '../errors';
import { builtIn } from '../pipeline/define-filter';
import { LIMIT, checkOptions } from '../support/options';
import { DECODE_RULES, asBadInput, frameTooLong, rejectInput, unencodable, type DecodeOptions } from './decode-loop';
import { InTurn } from './in-turn';
import { SCHEMA, describeIssues, type Schema, type SchemaResult } from './schema';

/** Options of {@link json}. `maxLength` is 16 MiB by default. */
export interface JsonOptions<In = unknown> extends DecodeOptions {
  /** Checks each received value, and gives it its type. A value that fails is MALFORMED. */
  schema?: Schema<In>;
  /** How deeply arrays and objects may nest. Default 512. */
  maxDepth?: number;
}

export const JSON_RULES = { ...DECODE_RULES, schema: SCHEMA, maxDepth: LIMIT };

/**
 * One JSON value a message. It does no framing: put it above `lines` or `lengthPrefixed`, or on a message transport.
 *
 * @example
 * ```ts
 * session.pipe(lengthPrefixed(), json({ schema: z.object({ watts: z.number() }) }));
 * ```
 */
export function json<In = unknown, Out = unknown>(options: JsonOptions<In> = {}): Filter<Data, string, In, Out> {
  checkOptions('json', options, JSON_RULES);
  return jsonFilter(options, false);
}

function unframed(cause: unknown): RxwireError {
  const cure = 'json() does no framing, so on a byte stream put lines() or lengthPrefixed() before it';
  return new RxwireError('MALFORMED', `${toError(cause).message}; ${cure}`, { cause });
}

export function jsonFilter<In, Out>(options: JsonOptions<In>, skipBlank: boolean): Filter<Data, string, In, Out> {
  const { schema, maxLength = 16 * 1024 * 1024, maxDepth = DEFAULT_MAX_DEPTH } = options;
  return builtIn<Data, string, In, Out>('json', (context) => {
    let later: InTurn | undefined;
    const reject = (error: unknown) => {
      rejectInput(context, asBadInput(error), options.onInvalid === 'skip');
    };
    const accept = (result: SchemaResult<In>) => {
      if (!result.issues) context.emit(result.value);
      else
        reject(new RxwireError('MALFORMED', `The value does not match the schema: ${describeIssues(result.issues)}`));
    };
    return {
      message(data) {
        let value: unknown;
        try {
          if (data.length * 3 > maxLength && byteLength(data) > maxLength) {
            throw frameTooLong(`A JSON message of ${byteLength(data)} bytes`, maxLength);
          }
          const source = decodeText(data, UTF8);
          if (skipBlank && source.trim() === '') return;
          value = parseJson(source, maxDepth);
        } catch (error) {
          reject(context.carriesStream ? unframed(error) : error);
          return;
        }
        const result = schema?.['~standard'].validate(value);
        if (!result) context.emit(value as In);
        else if ('then' in result) (later ??= new InTurn(context)).await(result, accept);
        else accept(result);
      },
      discardUnread: () => later?.discard(),
      writeTakes: 'values',
      write(value) {
        if (isObservable(value)) throw unencodable('An Observable is not a message; use respondMany or transmit');
        context.write(stringifyJson(value));
      },
    };
  });
}
