import type { Channel } from '../contracts/channel';
import type { FilterContext, FilterHooks } from '../contracts/filter';

/**
 * Hooks that ask `judge` once, as soon as the peer's address is known or the session opens without one, and abort
 * the session with the error that it returns.
 */
export function admission<In, Out>(
  context: FilterContext<Out, In>,
  judge: (channel: Channel<never>) => Error | undefined,
): FilterHooks<In, Out, Out> {
  let judged = false;
  return {
    event({ type, channel }) {
      if (judged || type === 'closed' || (type === 'created' && !channel.remoteAddress)) return;
      judged = true;
      const error = judge(channel);
      if (error) context.channel.abort(error);
    },
  };
}
