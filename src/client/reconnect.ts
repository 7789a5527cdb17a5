import { Subscription } from 'rxjs';
import type { Channel } from '../contracts/channel';
import type { Filter, SessionEvent } from '../contracts/events';
import { codeOf, toError, type CodedError } from '../errors';
import { factsOf, whenCancelled } from '../session/control';
import { now } from '../support/clock';
import { link, linkable } from '../support/link';
import { onAbort } from '../support/on-abort';
import { DELAY, FUNCTION, checkOptions, rule } from '../support/options';
import { SchedulerTimer } from '../support/time';
import { backoff, outOfAttempts } from './backoff';

/** Where a reconnecting session stands. `attempt` counts the retries since the last stable link. */
export type LinkState =
  | { readonly state: 'connecting'; readonly attempt: number }
  | { readonly state: 'up' }
  | { readonly state: 'down'; readonly error: CodedError | undefined }
  | { readonly state: 'retrying'; readonly attempt: number; readonly delayMs: number };

/** Options of {@link reconnect}. */
export interface ReconnectOptions {
  /** The shortest wait. Default 100 ms. */
  minDelayMs?: number;
  /** The longest wait. Default 30 s. */
  maxDelayMs?: number;
  /** How many retries in a row before the last error is passed on. Default Infinity. */
  maxAttempts?: number;
  /** A link that stays up this long starts the delays and attempts afresh. Default 5 s. */
  stableMs?: number;
  /** Return false for an error that another attempt will not cure. */
  shouldRetry?: (error: CodedError) => boolean;
  onState?: (state: LinkState) => void;
  /** The source of jitter. Default `Math.random`. */
  random?: () => number;
}

export const BACKOFF_RULES = {
  minDelayMs: DELAY,
  maxDelayMs: DELAY,
  maxAttempts: rule(
    'an integer of 0 or more, or Infinity',
    (value) => value === Infinity || (Number.isInteger(value) && Number(value) >= 0),
  ),
  stableMs: DELAY,
  shouldRetry: FUNCTION,
  random: FUNCTION,
};

/**
 * Dials again when a session fails or its peer closes it. Each link brings its own `created`, `opened` and
 * `closed`. The longest possible wait doubles with each attempt, and the actual one is from half of that to all
 * of it. Closing the session yourself without an error, or aborting its signal, ends the retries.
 *
 * An error inside a filter, such as `inbound` or `respond`, fails the session, and so is retried. That of an operator
 * on the events is passed on, unless the link had already failed or no event had got through.
 *
 * @example
 * ```ts
 * connectTcp({ port: 7000 }).pipe(lines(), reconnect({ maxDelayMs: 5000 }), messages());
 * ```
 */
export function reconnect<In, Out>(options: ReconnectOptions = {}): Filter<In, Out> {
  checkOptions('reconnect', options, { ...BACKOFF_RULES, onState: FUNCTION });
  const { maxAttempts = Infinity, stableMs = 5000, shouldRetry, onState } = options;
  const delayOf = backoff(options);

  return (source) =>
    linkable((sink, lifetime) => {
      let attempt = 0;
      let opens = 0;
      const timer = new SchedulerTimer(() => guarded(dial));
      let stopWatching: (() => void) | undefined;
      const links = new Subscription();
      lifetime.add(links);
      lifetime.add(() => {
        timer.dispose();
        stopWatching?.();
      });

      function guarded(task: () => void): void {
        try {
          task();
        } catch (error) {
          sink.error(error);
        }
      }

      function dial(): void {
        stopWatching?.();
        const current = new Subscription();
        let upSince: number | undefined;
        let channel: Channel<Out> | undefined;

        function ended(failure?: { error: unknown }): void {
          current.unsubscribe();
          if (lifetime.closed) return;
          const error = failure && toError(failure.error);
          onState?.({ state: 'down', error });
          if (upSince !== undefined && now() - upSince >= stableMs) attempt = 0;
          const { life, signal } = (channel && factsOf(channel)) ?? {};
          const deliberate = signal?.aborted === true || life?.wanted === true;
          if (
            deliberate ||
            codeOf(error) === 'INVALID_STATE' ||
            (error && shouldRetry?.(error) === false) ||
            attempt >= maxAttempts
          ) {
            if (failure) sink.error(failure.error);
            else if (deliberate) sink.complete();
            else sink.error(outOfAttempts(maxAttempts));
            return;
          }
          const delayMs = delayOf(++attempt);
          timer.start(delayMs);
          stopWatching = onAbort(signal, () => sink.error(signal?.reason));
          // Until another link opens, this channel is all that the user has to stop with.
          const opensSoFar = opens;
          if (channel) whenCancelled(channel, () => opens === opensSoFar && sink.complete());
          onState?.({ state: 'retrying', attempt, delayMs });
        }

        const pass = (how: 'next' | 'skip') => (event: SessionEvent<In, Out>) => {
          channel = event.channel;
          if (upSince === undefined && (event.type === 'opened' || event.type === 'messageReceived')) {
            upSince = now();
            opens++;
            guarded(() => onState?.({ state: 'up' }));
          }
          sink[how]?.(event);
        };
        onState?.({ state: 'connecting', attempt });
        links.add(current);
        if (!current.closed)
          link(
            source,
            {
              next: pass('next'),
              skip: pass('skip'),
              inlet: sink.inlet,
              error: (error) => guarded(() => ended({ error })),
              complete: () => guarded(ended),
            },
            current,
          );
      }

      guarded(dial);
    });
}
