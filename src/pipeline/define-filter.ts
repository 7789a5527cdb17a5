import type { Filter } from '../contracts/events';
import type { FilterSetup } from '../contracts/filter';
import { contextOf } from './context';
import { stageFilter } from './router';

/**
 * Makes a filter from hooks. `setup` runs once for each session, so what it makes is that session's own state.
 * The plumbing is done for you: the wrapped channel, holds, ordering, and errors thrown by hooks.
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
  // The stages know nothing of the types of their messages.
  const untyped = setup as FilterSetup<unknown, unknown, unknown, unknown>;
  return stageFilter(contextOf, untyped) as Filter<In, Out, NextIn, NextOut>;
}
