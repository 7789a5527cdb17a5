import type { OperatorFunction } from 'rxjs';
import { link, linkable } from '../support/link';

/**
 * Keeps the events of the given types, narrowed.
 *
 * @example
 * ```ts
 * session.pipe(ofType('closed')).subscribe(({ error }) => console.log(error));
 * ```
 */
export function ofType<Event extends { readonly type: string }, const Type extends Event['type']>(
  ...types: [Type, ...Type[]]
): OperatorFunction<Event, Extract<Event, { readonly type: Type }>> {
  const isWanted = (event: Event): event is Extract<Event, { readonly type: Type }> =>
    types.includes(event.type as Type);
  return (source) =>
    linkable((sink, lifetime) => {
      const next = (event: Event) => (isWanted(event) ? sink.next(event) : sink.skip?.(event));
      const [error, complete] = [sink.error.bind(sink), sink.complete.bind(sink)];
      link(source, { next, error, complete, inlet: sink.inlet, skip: sink.skip?.bind(sink) }, lifetime);
    });
}
