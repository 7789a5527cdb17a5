import { concat, toBytes, type Data } from '../bytes/data';
import type { Filter } from '../contracts/events';
import { checkOptions, required } from '../support/options';
import { unencodable } from './decode-loop';
import { DelimiterSearch } from './delimiter-search';
import { Delimiters, MARK, oneOrMore } from './delimiters';
import { FRAME_RULES, byteFraming, type FrameOptions } from './lending-loop';

/** Options of {@link delimited}. `maxLength` is 1 MiB by default. */
export interface DelimitedOptions extends FrameOptions {
  /** Of several, any is read and the first is written. */
  delimiter: Data | readonly Data[];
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
    ...FRAME_RULES,
    delimiter: required(oneOrMore(MARK)),
  });
  const delimiters = new Delimiters([options.delimiter].flat().map((each) => Uint8Array.from(toBytes(each))));
  delimiters.check('delimited');
  return byteFraming<Data>(
    'delimited',
    () => {
      const search = new DelimiterSearch(delimiters, options.maxLength ?? 1024 * 1024);
      return {
        recoverable: true,
        decode(input) {
          const size = search.next(input);
          return size < 0 ? undefined : search.take(input, size);
        },
        end(input) {
          if (search.discarding) input.clear();
          return undefined;
        },
        reset: () => search.reset(),
        skipRest: () => search.discard(),
        encode(message, context) {
          const frame = concat([toBytes(message), delimiters.all[0]]);
          // The end of a message can also join the start of the delimiter to form an earlier one.
          if (!delimiters.readsBack(frame)) throw unencodable('The message would be cut where its delimiter appears');
          context.write(frame);
        },
      };
    },
    options,
  );
}
