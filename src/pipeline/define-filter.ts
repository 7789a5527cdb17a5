import type { Filter } from '../contracts/events';
import type { FilterSetup } from '../contracts/filter';
import { UNNAMED } from '../support/named';
import { contextOf } from './context';
import { stageFilter } from './router';

/**
 * Makes a filter from hooks. `setup` runs once for each session, so what it makes is that session's own state.
 * The plumbing is done for you: the wrapped channel, holds, ordering, and errors thrown by hooks.
 * `named` gives it a name.
 *
 * @example
 * ```ts
 * const shouting = defineFilter<string, string>((context) => ({
 *   message: (line) => context.emit(line.toLowerCase()),
 *   write: (line) => context.write(line.toUpperCase()),
 * }));
 * ```
 */
export function defineFilter<In, Out, NextIn = In, NextOut = Out>(
  setup: FilterSetup<In, Out, NextIn, NextOut>,
): Filter<In, Out, NextIn, NextOut> {
  return builtIn(UNNAMED, setup);
}

/** `defineFilter`, with the name that `explain` gives to this kind of filter. */
export function builtIn<In, Out, NextIn = In, NextOut = Out>(
  kind: string,
  setup: FilterSetup<In, Out, NextIn, NextOut>,
): Filter<In, Out, NextIn, NextOut> {
  // The stages know nothing of the types of their messages.
  const untyped = setup as FilterSetup<unknown, unknown, unknown, unknown>;
  return stageFilter(contextOf, untyped, kind) as Filter<In, Out, NextIn, NextOut>;
}
