import type { ObservableInput } from 'rxjs';
import type { Filter } from '../contracts/events';
import { RxwireError } from '../errors';
import { builtIn } from '../pipeline/define-filter';
import { ANYTHING, checkOptions, checkValue, oneOf, required } from '../support/options';
import type { Timer } from '../support/time';
import { isOneShot, keepErrors } from '../support/puller';
import { Pump } from './pump';
import { OVERFLOW_OR_HOLD, type Overflow } from './push-writer';
import { limitSilence } from './silence-limit';

/** Options of {@link transmit}. */
export interface TransmitOptions {
  /**
   * What becomes of a value that an Observable pushes while the session is unwritable: `'queue'` it, up to
   * `maxQueuedBytes` (the default); queue it and `'hold'` whatever delivered it; `'drop'` it; keep only the
   * `'latest'`; or `'abort'` the session.
   */
  overflow?: Overflow | 'hold';
  /** What to do when the source completes. Default `'stay'`. */
  whenDone?: 'stay' | 'end' | 'close';
}

/**
 * Writes `source` once opened. Iterables and streams are pulled as the queue drains; `overflow` governs a pushed
 * Observable. If the peer half-closes, a pulled source, or one with `whenDone`, goes on while it keeps producing.
 * A stream or a generator can be read only once, so for several sessions or retries give a function that makes one.
 *
 * @example
 * ```ts
 * connectTcp({ port: 7000 }).pipe(transmit(() => createReadStream('big.bin'), { whenDone: 'close' })).subscribe();
 * ```
 */
export function transmit<In, Out>(
  source: ObservableInput<NoInfer<Out>> | (() => ObservableInput<NoInfer<Out>>),
  options: TransmitOptions = {},
): Filter<In, Out> {
  checkValue('transmit', 'source', source, required(ANYTHING));
  checkOptions('transmit', options, { overflow: OVERFLOW_OR_HOLD, whenDone: oneOf('stay', 'end', 'close') });
  const { overflow, whenDone = 'stay' } = options;
  keepErrors(source);
  let used = false;

  function sourceForSession(): ObservableInput<Out> {
    if (typeof source === 'function') return source();
    if (used)
      throw new RxwireError(
        'INVALID_STATE',
        "transmit's source can be read only once, and has been; give a function that makes it",
      );
    used = isOneShot(source);
    return source;
  }

  return builtIn<In, Out>('transmit', (context) => {
    const { channel } = context;
    let pump: Pump<Out> | undefined;
    let over = false;
    let releaseClose: (() => void) | undefined;
    let silence: Timer | undefined;
    const stop = () => {
      over = true;
      pump?.stop();
      silence?.cancel();
      releaseClose?.();
    };
    const done = () => {
      stop();
      if (whenDone !== 'stay') channel[whenDone]();
    };
    const failed = (error: unknown) => {
      context.fault(error);
      stop();
    };

    return {
      event({ type }) {
        if (over) return;
        if (type === 'inputClosed' && (pump?.pulls || whenDone !== 'stay')) {
          releaseClose = context.hold('close');
          silence = limitSilence(context, stop);
        } else if (pump) {
          if (type === 'writabilityChanged') pump.writabilityChanged();
        } else if (type !== 'created' && channel.state === 'open') {
          over = true;
          pump = new Pump(sourceForSession(), context, { overflow, done, failed });
          over = false;
          pump.start();
        }
      },
      closing: stop,
      finish(finished) {
        stop();
        finished();
      },
      dispose: stop,
    };
  });
}
