import { metrics, type MeterProvider } from '@opentelemetry/api';
import { Causes, METRICS_RULES, type MetricsOptions } from '../../filters/report-metrics';
import { now } from '../../support/clock';
import { checkOptions } from '../../support/options';
import type { Middleware } from './middleware';
import { Refusal } from './refusal';

/** In seconds. */
const BUCKETS = [0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 60, 600];

function instrumentsOf(provider: MeterProvider) {
  const meter = provider.getMeter('rxwire');
  return {
    provider,
    calls: meter.createCounter('rxwire.route.calls', {
      unit: '{call}',
      description: 'Calls, streams and uploads begun',
    }),
    errors: meter.createCounter('rxwire.route.errors', { unit: '{call}', description: 'Those that failed, by code' }),
    duration: meter.createHistogram('rxwire.route.duration', {
      unit: 's',
      description: 'How long they took',
      advice: { explicitBucketBoundaries: BUCKETS },
    }),
  };
}

/**
 * Middleware that reports each route's calls, errors by code, and duration. Put it first, to count what other
 * middleware refuses too.
 *
 * @example
 * ```ts
 * gateway(routes, { authenticate, use: [routeMetrics({ name: 'live' })] });
 * ```
 */
export function routeMetrics(options: MetricsOptions = {}): Middleware {
  checkOptions('routeMetrics', options, METRICS_RULES);
  const causes = new Causes();
  let known: ReturnType<typeof instrumentsOf> | undefined;
  return async ({ route, kind }, next) => {
    const provider = options.meterProvider ?? metrics.getMeterProvider();
    const { calls, errors, duration } = (known = known?.provider === provider ? known : instrumentsOf(provider));
    const attributes = { 'rxwire.name': options.name ?? 'default', 'rxwire.route': route, 'rxwire.kind': kind };
    const startedAt = now();
    calls.add(1, attributes);
    try {
      return await next();
    } catch (error) {
      errors.add(1, { ...attributes, 'rxwire.cause': causes.of(error instanceof Refusal ? error.code : 'INTERNAL') });
      throw error;
    } finally {
      duration.record((now() - startedAt) / 1000, attributes);
    }
  };
}
