import { CompositeBuffer } from '../bytes/composite-buffer';
import { concat, isData, toBytes, type Data } from '../bytes/data';
import type { Filter } from '../contracts/events';
import { checkOptions, required, rule } from '../support/options';
import { DECODE_RULES, framing, unencodable, type DecodeOptions } from './decode-loop';
import { DelimiterSearch } from './delimiter-search';

/** Options of {@link delimited}. `maxLength` is 1 MiB by default. */
export interface DelimitedOptions extends DecodeOptions {
  delimiter: Data;
}

/**
 * Frames of bytes, each followed by a delimiter.
 *
 * @example
 * ```ts
 * session.pipe(delimited({ delimiter: Uint8Array.of(0) }));
 * ```
 */
export function delimited(options: DelimitedOptions): Filter<Data, Data, Uint8Array, Data> {
  checkOptions('delimited', options, {
    ...DECODE_RULES,
    delimiter: required(rule('a non-empty string or Uint8Array', (value) => isData(value) && value.length > 0)),
  });
  const delimiter = Uint8Array.from(toBytes(options.delimiter));
  return framing<Uint8Array, Data>(() => {
    const search = new DelimiterSearch(delimiter, options.maxLength ?? 1024 * 1024);
    return {
      recoverable: true,
      decode(input) {
        const size = search.next(input);
        if (size < 0) return undefined;
        const frame = input.read(size);
        input.skip(delimiter.length);
        return frame;
      },
      end(input) {
        if (search.discarding) input.clear();
        return undefined;
      },
      reset: () => search.reset(),
      skipRest: () => search.discard(),
      encode(message, context) {
        const frame = concat([toBytes(message), delimiter]);
        // The end of a message can also join the start of the delimiter to form an earlier one.
        const at = new CompositeBuffer([frame]).indexOf(delimiter);
        if (at < frame.length - delimiter.length)
          throw unencodable(`The message would be cut at byte ${at}, where its delimiter appears`);
        context.write(frame);
      },
    };
  }, options);
}
