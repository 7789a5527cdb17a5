import type { ObservableInput } from 'rxjs';
import { RxwireError } from '../errors';
import { ANYTHING, checkOptions, checkValue, oneOf, required } from '../options';
import { defineFilter } from '../session/define-filter';
import type { Filter } from '../session/events';
import { coreOf } from '../session/port';
import { now } from '../session/time';
import { Pump } from './pump';
import { OVERFLOW, type Overflow } from './push-writer';

/** Options of {@link transmit}. */
export interface TransmitOptions {
  /**
   * What becomes of a value that an Observable pushes while the session is unwritable: `'queue'` it, up to
   * `maxQueuedBytes` (the default); `'drop'` it; keep only the `'latest'`; or `'abort'` the session.
   */
  overflow?: Overflow;
  /** What to do when the source completes. Default `'stay'`. */
  whenDone?: 'stay' | 'end' | 'close';
}

/**
 * Writes `source` once opened. Iterables and streams are pulled as the queue drains; `overflow` governs a pushed
 * Observable. If the peer half-closes, a pulled source, or one with `whenDone`, goes on while it keeps producing.
 *
 * @example
 * ```ts
 * connectTcp({ port: 7000 }).pipe(transmit(createReadStream('big.bin'), { whenDone: 'close' })).subscribe();
 * ```
 */
export function transmit<In, Out>(
  source: ObservableInput<NoInfer<Out>>,
  options: TransmitOptions = {},
): Filter<In, Out> {
  checkValue('transmit', 'source', source, required(ANYTHING));
  checkOptions('transmit', options, {
    overflow: OVERFLOW,
    whenDone: oneOf('stay', 'end', 'close'),
  });
  const { overflow, whenDone = 'stay' } = options;
  return defineFilter<In, Out>((context) => {
    const { channel } = context;
    const { closeTimeoutMs } = coreOf(channel).limits;
    let started = false;
    let over = false;
    let releaseClose: (() => void) | undefined;

    // A peer that half-closed cannot be told from one that left until we write, so a silent source must not wait for ever.
    const silence = context.timer(() => {
      const left = channel.queuedBytes > 0 ? closeTimeoutMs : context.idleSince('writes') + closeTimeoutMs - now();
      if (left > 0) silence.start(left);
      else {
        const problem = `The peer has stopped sending, and the source gave nothing for ${closeTimeoutMs} ms`;
        channel.close(new RxwireError('CLOSE_TIMEOUT', `${problem}; closeTimeoutMs sets this limit`));
      }
    });
    const stop = () => {
      over = true;
      // An unstarted source may yet serve the next attempt of a retry.
      if (started) pump.stop();
      silence.cancel();
      releaseClose?.();
    };
    const pump = new Pump(source, context, {
      overflow,
      done() {
        stop();
        if (whenDone !== 'stay') channel[whenDone]();
      },
      failed(error) {
        context.fault(error);
        stop();
      },
    });

    return {
      event({ type }) {
        if (over) return;
        if (!started && type !== 'created' && channel.state === 'open') {
          started = true;
          pump.start();
        }
        if (type === 'writabilityChanged') pump.resume();
        else if (type === 'inputClosed' && (pump.pulls || whenDone !== 'stay')) {
          releaseClose = context.hold('close');
          silence.start(closeTimeoutMs);
        }
      },
      closing: stop,
      finish(done) {
        stop();
        done();
      },
      dispose: stop,
    };
  });
}
