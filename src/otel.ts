/**
 * Metrics through OpenTelemetry. Needs the `@opentelemetry/api` package.
 * @module rxwire/otel
 */
export { reportMetrics, type MetricsOptions } from './filters/report-metrics';
export { routeMetrics } from './gateway/server/route-metrics';
