import type { Service } from '../contracts/channel';
import type { Filter } from '../contracts/events';
import { RxwireError } from '../errors';
import { defineFilter } from '../pipeline/define-filter';
import { LinkedMap } from '../support/linked-map';
import { DURATION, LIMIT, checkOptions, integer, required } from '../support/options';
import { admission } from './admission';

/** Options of {@link throttleConnections}. */
export interface ThrottleOptions {
  /** Each address may open one session in this time, on average. */
  intervalMs: number;
  /** How many it may open at once after a quiet spell. Default 1. */
  burst?: number;
  /** How many addresses are remembered; beyond that, the one admitted longest ago is forgotten. Default 100,000. */
  maxAddresses?: number;
}

/** For each address, when its allowance is whole again; least recently admitted first. */
type Table = LinkedMap<string, number>;

// Kept by service, so that the filter also works when it is made anew for each session.
const tables = new WeakMap<Service, Map<string, Table>>();

/**
 * Aborts, with THROTTLED, sessions from an address that opens them too fast. Each service keeps its own count.
 * An IPv6 /64 counts as one address, and so do all peers without an address.
 *
 * @example
 * ```ts
 * session.pipe(throttleConnections({ intervalMs: 1000, burst: 10 }), lines());
 * ```
 */
export function throttleConnections<In, Out>(options: ThrottleOptions): Filter<In, Out> {
  checkOptions('throttleConnections', options, {
    intervalMs: required(DURATION),
    burst: integer(1),
    maxAddresses: LIMIT,
  });
  const { intervalMs, burst = 1, maxAddresses = 100_000 } = options;
  const serviceless: Table = new LinkedMap();

  function tableOf(service: Service | undefined): Table {
    if (!service) return serviceless;
    const byOptions = tables.get(service) ?? new Map<string, Table>();
    const key = `${intervalMs} ${burst} ${maxAddresses}`;
    const table = byOptions.get(key) ?? new LinkedMap<string, number>();
    tables.set(service, byOptions.set(key, table));
    return table;
  }

  return defineFilter<In, Out>((context) =>
    admission(context, ({ remoteAddress, service }) => {
      const table = tableOf(service);
      const network = networkOf(remoteAddress?.host ?? 'an unknown address');
      const time = context.now();
      const wholeAt = Math.max(table.get(network) ?? time, time);
      if (wholeAt > time && !(wholeAt - time <= (burst - 1) * intervalMs)) {
        return new RxwireError(
          'THROTTLED',
          `Too many sessions from ${network}: burst allows ${burst}, and intervalMs one more every ${intervalMs} ms`,
        );
      }
      table.delete(network);
      while (table.oldest && (table.oldest.value <= time || table.size >= maxAddresses)) table.delete(table.oldest.key);
      table.set(network, wholeAt + intervalMs);
      return undefined;
    }),
  );
}

function networkOf(host: string): string {
  if (!host.includes(':') || host.includes('.')) return host.slice(host.lastIndexOf(':') + 1);
  const [head, tail = []] = host.split('::').map((half) => half.split(':').filter(Boolean));
  const groups = [...head, ...new Array<string>(Math.max(8 - head.length - tail.length, 0)).fill('0'), ...tail];
  return `${groups
    .slice(0, 4)
    .map((group) => parseInt(group, 16).toString(16))
    .join(':')}::/64`;
}
