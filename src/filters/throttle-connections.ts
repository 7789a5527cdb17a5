import type { Service } from '../contracts/channel';
import type { Filter } from '../contracts/events';
import { RxwireError } from '../errors';
import { builtIn } from '../pipeline/define-filter';
import { Allowances } from '../support/allowances';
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

// Kept by service, so that the filter also works when it is made anew for each session.
const tables = new WeakMap<Service, Map<string, Allowances>>();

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
  const rate = { intervalMs, burst, maxKeys: maxAddresses };
  const serviceless = new Allowances(rate);

  function tableOf(service: Service | undefined): Allowances {
    if (!service) return serviceless;
    const byOptions = tables.get(service) ?? new Map<string, Allowances>();
    const key = `${intervalMs} ${burst} ${maxAddresses}`;
    const table = byOptions.get(key) ?? new Allowances(rate);
    tables.set(service, byOptions.set(key, table));
    return table;
  }

  return builtIn<In, Out>('throttleConnections', (context) =>
    admission(context, ({ remoteAddress, service }) => {
      const network = networkOf(remoteAddress?.host ?? 'an unknown address');
      if (tableOf(service).take(network, context.now()) === 0) return undefined;
      return new RxwireError(
        'THROTTLED',
        `Too many sessions from ${network}: burst allows ${burst}, and intervalMs one more every ${intervalMs} ms`,
      );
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
