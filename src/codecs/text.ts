import { decodeText } from '../bytes/byte-order-mark';
import type { Data } from '../bytes/data';
import type { Filter } from '../contracts/events';
import { builtIn } from '../pipeline/define-filter';
import { checkOptions } from '../support/options';
import { DECODE_RULES, DecodeLoop, asBadInput, rejectInput, type DecodeOptions } from './decode-loop';
import { TextBytes, type EncodedText } from './text-bytes';
import { ENCODING_RULES, textFormatOf, type EncodingOptions } from './text-options';
import { TextStreamFramer } from './text-stream-framer';

/** Options of {@link text}. */
export interface TextOptions extends Pick<DecodeOptions, 'onInvalid'>, EncodingOptions {}

/**
 * Turns bytes into text, and back. Above a framer or a message transport, each message becomes one string.
 * Directly on a byte stream, each chunk does, and a character that is cut in two waits for its other part.
 *
 * @example
 * ```ts
 * session.pipe(lengthPrefixed(), text({ encoding: 'utf-16le' }));
 * ```
 */
export function text(options: TextOptions = {}): Filter<Data, EncodedText, string, string> {
  checkOptions('text', options, { ...ENCODING_RULES, onInvalid: DECODE_RULES.onInvalid });
  const format = textFormatOf(options);
  const filter = builtIn<Data, Data, string, string>('text', (context) => {
    const write = (message: string) => {
      const data = format.charset.toData(message);
      // An encoder of values can't know that a string stands for its bytes.
      context.write(typeof data === 'string' && context.writeTakes === 'values' ? TextBytes.encode(data) : data);
    };
    if (context.carriesStream) return new DecodeLoop(context, new TextStreamFramer(format, write), options);
    return {
      message(data) {
        let decoded: string;
        try {
          decoded = decodeText(data, format.charset, format.reading);
        } catch (error) {
          rejectInput(context, asBadInput(error), options.onInvalid === 'skip');
          return;
        }
        context.emit(decoded);
      },
      writeTakes: 'data',
      write,
    };
  });
  return filter as Filter<Data, EncodedText, string, string>;
}
