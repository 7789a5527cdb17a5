import type { Address, Channel } from '../contracts/channel';
import type { FilterContext, FilterHooks } from '../contracts/filter';

/** Until a dialled link is open, its peer's address may be a name. */
const isSettled = (address: Address | undefined) => address !== undefined && /^[\d.]*$|:/.test(address.host ?? '');

/**
 * Hooks that ask `judge` once, as soon as the peer's address is known or the session opens without one, and abort
 * the session with the error that it returns.
 */
export function admission<In, Out>(
  context: FilterContext<Out, In>,
  judge: (channel: Channel<never>) => Error | undefined,
): FilterHooks<In, Out, Out> {
  let judged = false;
  let releaseWrites: (() => void) | undefined;
  return {
    borrows: true,
    event({ type, channel }) {
      if (judged) return;
      if (type !== 'opened' && !(type === 'created' && isSettled(channel.remoteAddress))) {
        // What is written meanwhile must not reach a peer who is then refused.
        if (type === 'created') releaseWrites = context.hold('writes');
        return;
      }
      judged = true;
      const error = judge(channel);
      if (error) context.channel.abort(error);
      releaseWrites?.();
    },
  };
}
