import { Allowances } from '../../support/allowances';
import { now } from '../../support/clock';
import { DURATION, FUNCTION, LIMIT, checkOptions, checkValue, integer, required, rule } from '../../support/options';
import type { Middleware, MiddlewareContext } from './middleware';
import { Refusal } from './refusal';

/** Options of {@link throttleCalls}. */
export interface ThrottleCallsOptions<Identity> {
  /** Whose allowance a call uses, such as the user's name. */
  key: (context: MiddlewareContext<Identity>) => string | number;
  /** Each key may make one call in this time, on average. */
  intervalMs: number;
  /** How many it may make at once after a quiet spell. Default 1. */
  burst?: number;
  /** How many keys are remembered; beyond that, the one served longest ago is forgotten. Default 100,000. */
  maxKeys?: number;
}

// An object would be another key on each link, and so limit nobody.
const KEY = required(rule('a string or a number', (key) => typeof key === 'string' || typeof key === 'number'));

/**
 * Middleware that refuses with RATE_LIMITED, whose data has `retryAfterMs`. Opening a stream counts as a call. The
 * routes that it is used on share one count, across all links of this process.
 *
 * @example
 * ```ts
 * routeBuilder<User>().use(throttleCalls({ key: ({ identity }) => identity.name, intervalMs: 100, burst: 20 }));
 * ```
 */
export function throttleCalls<Identity>(options: ThrottleCallsOptions<Identity>): Middleware<Identity> {
  checkOptions('throttleCalls', options, {
    key: required(FUNCTION),
    intervalMs: required(DURATION),
    burst: integer(1),
    maxKeys: LIMIT,
  });
  const { intervalMs, burst = 1, maxKeys = 100_000 } = options;
  const allowances = new Allowances({ intervalMs, burst, maxKeys });
  return (context, next) => {
    const key = options.key(context);
    checkValue('throttleCalls', 'what key gives', key, KEY);
    const retryAfterMs = Math.ceil(allowances.take(key, now()));
    if (retryAfterMs === 0) return next();
    throw new Refusal('RATE_LIMITED', `Too many calls; try again in ${retryAfterMs} ms`, { retryAfterMs });
  };
}
