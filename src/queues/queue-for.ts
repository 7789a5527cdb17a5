import type { Transport } from '../contracts/transport';
import { DatagramQueue } from './datagram-queue';
import { MessageQueue } from './message-queue';
import { StreamQueue } from './stream-queue';
import type { WriteQueue } from './write-queue';

/** Sessions are given their queue, so that a bundle with only message transports can leave the others out. */
export function queueFor(transport: Transport<unknown, unknown>): WriteQueue<unknown> {
  const { framing } = transport.info;
  if (framing === 'stream') return new StreamQueue(transport);
  return framing === 'datagram' ? new DatagramQueue(transport) : new MessageQueue(transport);
}
