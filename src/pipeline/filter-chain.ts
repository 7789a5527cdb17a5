import type { Observable } from 'rxjs';
import { RxwireError, show } from '../errors';
import { FUNCTION, TEXT, checkValue, required } from '../support/options';
import type { Channel } from '../contracts/channel';
import type { Filter } from '../contracts/events';
import { liveChain, type Entry, type LiveChain, type UntypedFilter } from './live-chain';
import { PortChannel, type Port } from '../session/port';

/** A filter of any types. A chain cannot check that neighbours fit; `switchProtocol` can. */
export type AnyFilter = (source: Observable<never>) => Observable<{ readonly type: string }>;

/**
 * The filters of one running session, by name; first is nearest the transport. A change applies from the next
 * message on, in both directions, and no message is lost, repeated or reordered.
 */
export interface FilterChain {
  addFirst(name: string, filter: AnyFilter): void;
  addLast(name: string, filter: AnyFilter): void;
  addBefore(baseName: string, name: string, filter: AnyFilter): void;
  addAfter(baseName: string, name: string, filter: AnyFilter): void;
  /** The new filter gets the bytes that the old one had not read. */
  replace(name: string, filter: AnyFilter): void;
  /** The next filter gets the bytes that this one had not read. */
  remove(name: string): void;
  get(name: string): AnyFilter | undefined;
  /** The names, first to last. */
  list(): string[];
  clear(): void;
}

const chains = new WeakMap<object, LiveChain[]>();

/**
 * A stretch of pipeline that can be changed while a session runs, through {@link chainOf}. The last two type
 * arguments say what comes out of it, and are taken on trust.
 *
 * @example
 * ```ts
 * session.pipe(
 *   filterChain<Uint8Array, Data, string, string>([['codec', lines()]]),
 *   respond((line, channel) => (line === 'ZIP' ? chainOf(channel).addFirst('zip', compress()) : line)),
 * );
 * ```
 */
export function filterChain<In, Out, NextIn = In, NextOut = Out>(
  filters: readonly (readonly [name: string, filter: AnyFilter])[] = [],
): Filter<In, Out, NextIn, NextOut> {
  filters.forEach(([name, filter], i) =>
    checkEntry(
      name,
      filter,
      filters.slice(0, i).map(([other]) => other),
    ),
  );
  return liveChain((chain) => {
    chains.set(chain.core, [...(chains.get(chain.core) ?? []), chain]);
    for (const [name, filter] of filters) chain.insert(name, filter as UntypedFilter, undefined);
  }) as Filter<In, Out, NextIn, NextOut>;
}

/** The {@link filterChain} that `channel` is in or above; if there is none, the session's first. */
export function chainOf(channel: Channel<never>): FilterChain {
  const start = PortChannel.portOf(channel);
  const candidates = chains.get(start.core) ?? [];
  let found: LiveChain | undefined;
  for (let port: Port<never> | undefined = start; port && !found; port = port.lower) {
    const current = port;
    found = candidates.find((candidate) => candidate.owns(current));
  }
  const chain = found ?? candidates.at(0);
  if (!chain) throw new RxwireError('INVALID_STATE', "This session's pipeline has no filterChain");

  const list = () => chain.active.map(({ name }) => name);
  const find = (name: string) => chain.active.find((entry) => entry.name === name);
  const named = (name: string): Entry => {
    const entry = find(name);
    if (!entry)
      throw new RxwireError(
        'INVALID_STATE',
        `The chain has no filter ${show(name)}; it has ${list().map(show).join(', ') || 'none'}`,
      );
    return entry;
  };
  const add = (name: string, filter: AnyFilter, index: number) => {
    checkEntry(name, filter, list());
    chain.insert(name, filter as UntypedFilter, chain.active.at(index));
  };
  return {
    addFirst: (name, filter) => add(name, filter, 0),
    addLast: (name, filter) => add(name, filter, chain.active.length),
    addBefore: (baseName, name, filter) => add(name, filter, chain.active.indexOf(named(baseName))),
    addAfter: (baseName, name, filter) => add(name, filter, chain.active.indexOf(named(baseName)) + 1),
    replace(name, filter) {
      checkEntry(name, filter, []);
      chain.remove(named(name), { name, filter: filter as UntypedFilter });
    },
    remove: (name) => chain.remove(named(name)),
    get: (name) => find(name)?.filter,
    list,
    clear() {
      for (const entry of chain.active.reverse()) chain.remove(entry);
    },
  };
}

function checkEntry(name: string, filter: AnyFilter, taken: string[]): void {
  checkValue('filterChain', 'name', name, required(TEXT));
  checkValue('filterChain', 'filter', filter, required(FUNCTION));
  if (taken.includes(name)) throw new RxwireError('INVALID_STATE', `The chain already has a filter ${show(name)}`);
}
