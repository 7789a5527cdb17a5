import { ENCODING, charsetOf, decodeText, type Encoding } from '../bytes/charsets';
import type { Data } from '../bytes/data';
import type { Filter } from '../contracts/events';
import { defineFilter } from '../pipeline/define-filter';
import { checkOptions } from '../support/options';
import { DECODE_RULES, DecodeLoop, asBadInput, rejectInput, type DecodeOptions } from './decode-loop';
import { TextStreamFramer } from './text-stream-framer';

/** Options of {@link text}. */
export interface TextOptions extends Pick<DecodeOptions, 'onInvalid'> {
  /** Default UTF-8. */
  encoding?: Encoding;
}

/**
 * Turns bytes into text, and back. Above a framer or a message transport, each message becomes one string.
 * Directly on a byte stream, each chunk does, and a character that is cut in two waits for its other part.
 *
 * @example
 * ```ts
 * session.pipe(lengthPrefixed(), text({ encoding: 'utf-16le' }));
 * ```
 */
export function text(options: TextOptions = {}): Filter<Data, Data, string, string> {
  checkOptions('text', options, { encoding: ENCODING, onInvalid: DECODE_RULES.onInvalid });
  const charset = charsetOf(options.encoding);
  return defineFilter<Data, Data, string, string>((context) => {
    if (context.carriesStream) return new DecodeLoop(context, new TextStreamFramer(charset), options);
    return {
      message(data) {
        let decoded: string;
        try {
          decoded = decodeText(data, charset);
        } catch (error) {
          rejectInput(context, asBadInput(error), options.onInvalid === 'skip');
          return;
        }
        context.emit(decoded);
      },
      writeTakes: 'data',
      write(message) {
        context.write(charset.toData(message));
      },
    };
  });
}
