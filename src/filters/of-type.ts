import { filter, type OperatorFunction } from 'rxjs';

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
  return filter((event): event is Extract<Event, { readonly type: Type }> => types.includes(event.type as Type));
}
