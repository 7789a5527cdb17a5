import type { Observable } from 'rxjs';
import type { Channel } from '../contracts/channel';
import type { Filter } from '../contracts/events';
import { RxwireError, show } from '../errors';
import { portOf } from '../session/core';
import { FUNCTION, TEXT, checkValue, required } from '../support/options';
import { liveChain, type Chain } from './chain';
import type { Entry, UntypedFilter } from './entry';
import type { Lower } from './stage';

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

/** By the port at the very bottom of their session. */
const chains = new WeakMap<Lower, Chain[]>();

function portsFrom(port: Lower | undefined): Lower[] {
  return port ? [port, ...portsFrom(port.lower)] : [];
}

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
  return liveChain(
    (chain) => {
      const [bottom] = portsFrom(chain.head).slice(-1);
      chains.set(bottom, [...(chains.get(bottom) ?? []), chain]);
      for (const [name, filter] of filters) chain.insert(name, filter as UntypedFilter, undefined);
    },
    { namedByUser: true },
  ) as Filter<In, Out, NextIn, NextOut>;
}

/** The {@link filterChain} that `channel` is in or above; if there is none, the session's first. */
export function chainOf(channel: Channel<never>): FilterChain {
  const ports = portsFrom(portOf(channel));
  const candidates = chains.get(ports[ports.length - 1]) ?? [];
  const chain = ports.flatMap((port) => candidates.filter((each) => each.owns(port))).at(0) ?? candidates.at(0);
  if (!chain) throw new RxwireError('INVALID_STATE', "This session's pipeline has no filterChain");

  const list = () => chain.entries.map(({ name }) => name);
  const find = (name: string) => chain.entries.find((entry) => entry.name === name);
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
    chain.insert(name, filter as UntypedFilter, chain.entries.at(index));
  };
  return {
    addFirst: (name, filter) => add(name, filter, 0),
    addLast: (name, filter) => add(name, filter, chain.entries.length),
    addBefore: (baseName, name, filter) => add(name, filter, chain.entries.indexOf(named(baseName))),
    addAfter: (baseName, name, filter) => add(name, filter, chain.entries.indexOf(named(baseName)) + 1),
    replace(name, filter) {
      checkEntry(name, filter, []);
      chain.remove(named(name), { name, filter: filter as UntypedFilter });
    },
    remove: (name) => chain.remove(named(name)),
    get: (name) => find(name)?.filter,
    list,
    clear() {
      for (const entry of chain.entries.reverse()) chain.remove(entry);
    },
  };
}

function checkEntry(name: string, filter: AnyFilter, taken: string[]): void {
  checkValue('filterChain', 'name', name, required(TEXT));
  checkValue('filterChain', 'filter', filter, required(FUNCTION));
  if (taken.includes(name)) throw new RxwireError('INVALID_STATE', `The chain already has a filter ${show(name)}`);
}
