import { metrics, type Meter, type MeterProvider } from '@opentelemetry/api';
import type { Channel } from '../contracts/channel';
import type { Filter } from '../contracts/events';
import type { FilterContext } from '../contracts/filter';
import { codeOf } from '../errors';
import { builtIn } from '../pipeline/define-filter';
import { OBJECT, TEXT, checkOptions } from '../support/options';

/** Options of {@link reportMetrics} and `routeMetrics`. */
export interface MetricsOptions {
  /** Tells these sessions from others, as the attribute `rxwire.name`. Default `'default'`. */
  name?: string;
  /** Default: the global one, as it is when a session starts. */
  meterProvider?: MeterProvider;
}

/** Error codes can come from a peer, so only this many become attribute values; the rest are `other`. */
const MAX_CAUSES = 64;

export class Causes {
  readonly #known = new Set<string>();

  of(code: unknown): string {
    if (typeof code !== 'string' || !/^\w{1,64}$/.test(code)) return 'other';
    if (this.#known.size < MAX_CAUSES) this.#known.add(code);
    return this.#known.has(code) ? code : 'other';
  }
}

export const METRICS_RULES = { name: TEXT, meterProvider: OBJECT };

// Kept by provider and name, so that the filter also works when it is made anew for each session.
const reporters = new WeakMap<MeterProvider, Map<string, Reporter>>();

/**
 * Reports sessions, bytes, messages, queue depth, drops and close causes. The sessions' own counters are read when
 * metrics are collected, so a message costs nothing more.
 *
 * @example
 * ```ts
 * session.pipe(reportMetrics({ name: 'meters' }), lines());
 * ```
 */
export function reportMetrics<In, Out>(options: MetricsOptions = {}): Filter<In, Out> {
  checkOptions('reportMetrics', options, METRICS_RULES);
  const { name = 'default' } = options;
  return builtIn<In, Out>('reportMetrics', (context) => {
    const provider = options.meterProvider ?? metrics.getMeterProvider();
    const byName = reporters.get(provider) ?? new Map<string, Reporter>();
    const reporter = byName.get(name) ?? new Reporter(provider.getMeter('rxwire'), name);
    reporters.set(provider, byName.set(name, reporter));
    reporter.add(context);
    return {};
  });
}

const NOTHING = {
  bytesRead: 0,
  bytesWritten: 0,
  messagesRead: 0,
  messagesWritten: 0,
  queuedBytes: 0,
  queuedMessages: 0,
  droppedMessages: 0,
};
const FIGURES = Object.keys(NOTHING) as (keyof typeof NOTHING)[];

function add(a: typeof NOTHING, b: typeof NOTHING): typeof NOTHING {
  const sum = { ...a };
  for (const name of FIGURES) sum[name] += b[name];
  return sum;
}

class Reporter {
  readonly #live = new Map<number, Channel<never>>();
  #past = NOTHING;
  readonly #causes = new Causes();
  readonly #attributes;
  readonly #closed;

  constructor(meter: Meter, name: string) {
    const attributes = (this.#attributes = { 'rxwire.name': name });
    this.#closed = meter.createCounter('rxwire.sessions.closed', {
      unit: '{session}',
      description: 'Sessions that have ended, by cause',
    });
    const level = (metric: string, unit: string, description: string) =>
      meter.createObservableUpDownCounter(`rxwire.${metric}`, { unit, description });
    const total = (metric: string, unit: string, description: string) =>
      meter.createObservableCounter(`rxwire.${metric}`, { unit, description });
    const instruments = {
      sessions: level('sessions.active', '{session}', 'Sessions that are live'),
      queuedBytes: level('queue.bytes', 'By', 'Bytes waiting to be sent'),
      queuedMessages: level('queue.messages', '{message}', 'Messages waiting to be sent'),
      bytes: total('bytes', 'By', 'Bytes moved'),
      messages: total('messages', '{message}', 'Messages moved'),
      dropped: total('messages.dropped', '{message}', 'Messages given up by a policy'),
    };
    const [received, sent] = ['receive', 'transmit'].map((direction) => ({
      ...attributes,
      'network.io.direction': direction,
    }));
    meter.addBatchObservableCallback((result) => {
      const stats = [...this.#live.values()].reduce((sum, channel) => add(sum, channel.stats), this.#past);
      result.observe(instruments.sessions, this.#live.size, attributes);
      result.observe(instruments.queuedBytes, stats.queuedBytes, attributes);
      result.observe(instruments.queuedMessages, stats.queuedMessages, attributes);
      result.observe(instruments.bytes, stats.bytesRead, received);
      result.observe(instruments.bytes, stats.bytesWritten, sent);
      result.observe(instruments.messages, stats.messagesRead, received);
      result.observe(instruments.messages, stats.messagesWritten, sent);
      result.observe(instruments.dropped, stats.droppedMessages, attributes);
    }, Object.values(instruments));
  }

  add(context: FilterContext<never, never>): void {
    const { channel } = context;
    if (this.#live.has(channel.id)) return;
    this.#live.set(channel.id, channel);
    context.whenClosed(({ initiator, error }) => {
      this.#live.delete(channel.id);
      this.#past = add(this.#past, channel.stats);
      const cause = error ? this.#causes.of(codeOf(error)) : 'clean';
      this.#closed.add(1, { ...this.#attributes, 'rxwire.initiator': initiator, 'rxwire.cause': cause });
    });
  }
}
