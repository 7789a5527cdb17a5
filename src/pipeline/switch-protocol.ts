import type { Filter } from '../contracts/events';
import { once } from '../support/once';
import { FUNCTION, checkValue, required } from '../support/options';
import { liveChain } from './chain';
import type { UntypedFilter } from './entry';

/**
 * Runs one pipeline, then another. `first` is called for each session, with the function that switches. The second
 * pipeline gets every byte that the first has not decoded, and the first still answers the messages that it has.
 * Put the handlers inside the pipelines, where each has its own types.
 *
 * @example
 * ```ts
 * session.pipe(switchProtocol(
 *   (next) => pipe(lines(), respond((line) => (line === 'BINARY' ? next() : line))),
 *   pipe(lengthPrefixed(), respond((frame) => frame)),
 * ));
 * ```
 */
export function switchProtocol<In, Out, FirstIn, FirstOut, SecondIn, SecondOut>(
  first: (next: () => void) => Filter<In, Out, FirstIn, FirstOut>,
  second: Filter<In, Out, SecondIn, SecondOut>,
): Filter<In, Out, FirstIn | SecondIn, FirstOut & SecondOut> {
  checkValue('switchProtocol', 'first', first, required(FUNCTION));
  checkValue('switchProtocol', 'second', second, required(FUNCTION));
  return liveChain((chain) => {
    const replace = () => chain.remove(chain.entries[0], { name: 'second', filter: second as UntypedFilter });
    let ready = false;
    const next = once(() => (ready ? replace() : chain.head.session.run(replace)));
    chain.insert('first', first(next) as UntypedFilter, undefined);
    ready = true;
  }) as Filter<In, Out, FirstIn | SecondIn, FirstOut & SecondOut>;
}
