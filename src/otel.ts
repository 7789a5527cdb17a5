/**
 * Metrics through OpenTelemetry. Needs the `@opentelemetry/api` package.
 * @module rxwire/otel
 */
export { reportMetrics, type MetricsOptions } from './filters/report-metrics';
