import type { Channel } from '../contracts/channel';
import { formatAddress } from '../contracts/format-address';
import type { Identity } from './model';
import { oneLine } from './shown';

/** A live session. This is all that is kept of one while no page is open. */
export interface Attached {
  /** That of its link. */
  readonly channel: Channel<never>;
  readonly name: string | undefined;
}

export function sourceOf({ channel: { transport, serviceAddress }, name }: Attached): string {
  return name ?? (serviceAddress ? `${transport.name} ${formatAddress(serviceAddress)}` : transport.name);
}

export function identityOf(session: Attached): Identity {
  const { id, remoteAddress } = session.channel;
  const remote = remoteAddress ? formatAddress(remoteAddress) : '';
  return { id, source: oneLine(sourceOf(session), 100), remote: oneLine(remote, 100) };
}
