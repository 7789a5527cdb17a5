import type { Filter } from '../contracts/events';
import type { FilterContext, FilterHooks, Timer } from '../contracts/filter';
import { builtIn } from '../pipeline/define-filter';
import { DURATION, checkOptions, invalidOption } from '../support/options';
import { shared } from '../support/shared';

/** Options of {@link detectIdle}. Give at least one. */
export interface IdleOptions {
  /** Nothing received for this long. Time during which reads are held does not count. */
  readerMs?: number;
  /** Nothing sent for this long. */
  writerMs?: number;
  /** Neither, for this long. */
  bothMs?: number;
}

const STATUSES = ['reader', 'writer', 'both'] as const;
const RULES = { readerMs: DURATION, writerMs: DURATION, bothMs: DURATION };

/**
 * Emits an `idle` event for each period in which no bytes move; `count` says how many in a row.
 *
 * @example
 * ```ts
 * session.pipe(detectIdle({ readerMs: 30_000 }), tap((event) => event.type === 'idle' && event.channel.close()));
 * ```
 */
export function detectIdle<In, Out>(options: IdleOptions): Filter<In, Out> {
  checkOptions('detectIdle', options, RULES);
  return detectIdleFor(options) as Filter<In, Out>;
}

const detectIdleFor = /* @__PURE__ */ shared(RULES, (options: IdleOptions) => {
  const periods = [options.readerMs, options.writerMs, options.bothMs];
  if (periods.every((period) => period === undefined))
    throw invalidOption('detectIdle', 'give at least one of readerMs, writerMs and bothMs');
  return builtIn<unknown, unknown>('detectIdle', (context) => new IdleWatch(context, periods));
});

class IdleWatch<In, Out> implements FilterHooks<In, Out, Out> {
  readonly #context: FilterContext<Out, In>;
  /** In the order of STATUSES. */
  readonly #periods: (number | undefined)[];
  readonly #timer: Timer;
  #openedAt: number | undefined;
  /** Made at the first check, which most sessions never see. */
  #watches: { from: number; count: number }[] | undefined;

  constructor(context: FilterContext<Out, In>, periods: (number | undefined)[]) {
    this.#context = context;
    this.#periods = periods;
    this.#timer = context.timer(this.#check.bind(this));
  }

  get borrows(): boolean {
    return true;
  }

  event(): void {
    if (this.#openedAt !== undefined || this.#context.channel.state !== 'open') return;
    this.#openedAt = this.#context.now();
    this.#timer.start(Math.min(...this.#periods.map((period) => period ?? Infinity)));
  }

  closing(): void {
    this.#timer.cancel();
  }

  #check(): void {
    const time = this.#timer.ranOutAt;
    const [reads, writes] = [this.#context.waitingSince('reads'), this.#context.activeAt('writes')];
    const activeAt = [reads, writes, Math.max(reads, writes)];
    this.#watches ??= STATUSES.map(() => ({ from: this.#openedAt ?? time, count: 0 }));
    let wait = Infinity;
    for (const [i, watch] of this.#watches.entries()) {
      const periodMs = this.#periods[i] ?? Infinity;
      if (activeAt[i] >= watch.from) watch.count = 0;
      watch.from = Math.max(watch.from, activeAt[i]);
      if (time - watch.from >= periodMs) {
        watch.from = time;
        this.#context.signal({ type: 'idle', status: STATUSES[i], count: ++watch.count });
      }
      wait = Math.min(wait, watch.from + periodMs - time);
    }
    this.#timer.start(wait);
  }
}
