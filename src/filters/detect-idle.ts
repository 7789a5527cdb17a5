import { DURATION, checkOptions, invalidOption } from '../options';
import { defineFilter } from '../session/define-filter';
import type { Filter } from '../session/events';
import { now } from '../session/time';

/** Options of {@link detectIdle}. Give at least one. */
export interface IdleOptions {
  /** Nothing received for this long. Time during which reads are held does not count. */
  readerMs?: number;
  /** Nothing sent for this long. */
  writerMs?: number;
  /** Neither, for this long. */
  bothMs?: number;
}

/**
 * Emits an `idle` event for each period in which no bytes move; `count` says how many in a row.
 *
 * @example
 * ```ts
 * session.pipe(detectIdle({ readerMs: 30_000 }), tap((event) => event.type === 'idle' && event.channel.close()));
 * ```
 */
export function detectIdle<In, Out>(options: IdleOptions): Filter<In, Out> {
  checkOptions('detectIdle', options, { readerMs: DURATION, writerMs: DURATION, bothMs: DURATION });
  const periods = (['reader', 'writer', 'both'] as const).flatMap((status) => {
    const periodMs = options[`${status}Ms`];
    return periodMs === undefined ? [] : { status, periodMs };
  });
  if (periods.length === 0) throw invalidOption('detectIdle', 'give at least one of readerMs, writerMs and bothMs');

  return defineFilter<In, Out>((context) => {
    let watches: { from: number; count: number }[] | undefined;
    const timer = context.timer(check);

    function check(): void {
      const time = now();
      const reader = context.idleSince('reads');
      const writer = context.idleSince('writes');
      const activeAt = { reader, writer, both: Math.max(reader, writer) };
      watches ??= periods.map(() => ({ from: time, count: 0 }));
      let wait = Infinity;
      for (const [i, watch] of watches.entries()) {
        const { status, periodMs } = periods[i];
        if (activeAt[status] >= watch.from) watch.count = 0;
        // The clock may have been set back.
        watch.from = Math.min(Math.max(watch.from, activeAt[status]), time);
        if (time - watch.from >= periodMs) {
          watch.from = time;
          context.signal({ type: 'idle', status, count: ++watch.count });
        }
        wait = Math.min(wait, watch.from + periodMs - time);
      }
      timer.start(wait);
    }

    return {
      event() {
        if (!watches && context.channel.state === 'open') check();
      },
      closing: timer.cancel.bind(timer),
    };
  });
}
