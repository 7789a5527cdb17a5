import type { FilterContext } from '../contracts/filter';
import { RxwireError } from '../errors';
import { whileHeld } from '../pipeline/explain';
import { factsOf } from '../session/control';
import { type Timer } from '../support/time';

/**
 * A peer that has half-closed cannot be told from one that has left, until we write. So once it has, a source
 * that writes nothing for `closeTimeoutMs` is stopped, and the session closed.
 */
export function limitSilence(context: FilterContext<never, never>, stop: () => void): Timer {
  const { channel } = context;
  const { closeTimeoutMs } = factsOf(channel).limits;
  const timer = context.timer(() => {
    const left = channel.queuedBytes > 0 ? closeTimeoutMs : context.activeAt('writes') + closeTimeoutMs - context.now();
    if (left > 0) {
      timer.start(left);
      return;
    }
    const problem = `The peer has stopped sending, and the source gave nothing for ${closeTimeoutMs} ms`;
    channel.close(
      new RxwireError(
        'CLOSE_TIMEOUT',
        `${problem}${whileHeld(channel, 'writes', 'close')}; closeTimeoutMs sets this limit`,
      ),
    );
    stop();
  });
  timer.start(closeTimeoutMs);
  return timer;
}
