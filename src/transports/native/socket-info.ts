import type { Channel } from '../../contracts/channel';
import { RxwireError } from '../../errors';
import { lowestLink } from '../../session/control';
import { SocketTransport } from '../tcp/socket-transport';
import { addon } from './addon';
import { NativeSocket } from './native-socket';

/** What the kernel knows of a socket. */
export interface SocketInfo {
  /** In bytes, with the kernel's own bookkeeping: twice what was asked for. */
  readonly receiveBufferSize: number;
  readonly sendBufferSize: number;
  /** On TCP: the smoothed round-trip time. */
  readonly roundTripMs: number | undefined;
  /** On TCP: how many segments have been sent again. */
  readonly retransmits: number | undefined;
  /** On a Unix socket: the peer's process, as it was when it connected or listened. A peer can't forge it. */
  readonly peer: { readonly pid: number; readonly uid: number; readonly gid: number } | undefined;
}

/**
 * Asks the kernel about the socket of a TCP or Unix session, also beneath TLS. It gives undefined while there is no
 * link: before a dialled one is up, and after any has closed.
 *
 * @example
 * ```ts
 * session.pipe(lines(), respond((key, channel) => (socketInfo(channel)?.peer?.uid === 0 ? lookUp(key) : 'root only')));
 * ```
 */
export function socketInfo(channel: Channel<never>): SocketInfo | undefined {
  const link = lowestLink(channel);
  if (!(link instanceof NativeSocket || link instanceof SocketTransport))
    throw new RxwireError(
      'INVALID_STATE',
      `socketInfo needs a TCP or Unix session, and this one is on ${link.info.name}`,
    );
  const descriptor = link.socketDescriptor;
  if (descriptor === undefined) return undefined;
  const values = new Float64Array(7).fill(-1);
  addon.describe(descriptor, values);
  const [receiveBufferSize, sendBufferSize, roundTrip, retransmits, pid, uid, gid] = values;
  return {
    receiveBufferSize,
    sendBufferSize,
    roundTripMs: roundTrip < 0 ? undefined : roundTrip / 1000,
    retransmits: retransmits < 0 ? undefined : retransmits,
    peer: uid < 0 ? undefined : { pid, uid, gid },
  };
}
