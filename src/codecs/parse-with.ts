import type { Filter } from '../contracts/events';
import { builtIn } from '../pipeline/define-filter';
import { keep } from '../support/loans';
import { FUNCTION, checkOptions, checkValue, required } from '../support/options';
import { isPromiseLike } from '../support/promise-like';
import { DECODE_RULES, asBadInput, rejectInput, type DecodeOptions } from './decode-loop';
import { InTurn } from './in-turn';

/** Options of {@link parseWith}. */
export type ParseWithOptions = Pick<DecodeOptions, 'onInvalid'>;

/**
 * Passes on what `parse` makes of each received message. What it throws is bad input, MALFORMED, and no fault of
 * yours. Reads are held while a promise from it is pending. Writes pass unchanged.
 *
 * @example
 * ```ts
 * session.pipe(lines(), parseWith((line) => new URL(line), { onInvalid: 'skip' }));
 * ```
 */
export function parseWith<In, Out, NextIn>(
  parse: (message: In) => NextIn | PromiseLike<NextIn>,
  options: ParseWithOptions = {},
): Filter<In, Out, NextIn, Out> {
  checkValue('parseWith', 'parse', parse, required(FUNCTION));
  checkOptions('parseWith', options, { onInvalid: DECODE_RULES.onInvalid });
  return builtIn<In, Out, NextIn>('parseWith', (context) => {
    const later = new InTurn(context);
    const accept = (value: NextIn) => context.emit(value);
    const reject = (error: unknown) => rejectInput(context, asBadInput(error), options.onInvalid === 'skip');
    return {
      message(message) {
        let parsed: NextIn | PromiseLike<NextIn>;
        try {
          parsed = parse(message);
        } catch (error) {
          reject(error);
          return;
        }
        if (!isPromiseLike(parsed)) {
          accept(parsed);
          return;
        }
        keep(message);
        const outcome = Promise.resolve(parsed).then(
          (value) => () => accept(value),
          (error: unknown) => () => reject(error),
        );
        later.await(outcome, (goOn) => goOn());
      },
      discardUnread: () => later.discard(),
    };
  });
}
