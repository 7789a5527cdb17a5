import { concat, isData, toBytes, type Data } from '../bytes/data';
import { DatagramQueue } from '../queues/datagram-queue';
import type { SessionCore } from '../session/core';
import type { Tap } from '../session/port';

/**
 * A link of datagrams gathers the parts of a write, and then sends or refuses the whole. This shows `tell` what is
 * sent, in place of the parts.
 */
export function inWholeDatagrams(session: SessionCore, tell: Tap): Tap {
  const { queue } = session.writer;
  if (!(queue instanceof DatagramQueue)) return tell;
  let pending: { gathering: object; writesBefore: number; parts: Data[] } | undefined;
  const settle = () => {
    if (!pending || pending.gathering === queue.gathering) return;
    const { writesBefore, parts } = pending;
    pending = undefined;
    // A write that is refused is not counted.
    if (session.counters.messagesWritten > writesBefore)
      tell(session, 'write', parts.length === 1 ? parts[0] : concat(parts.map(toBytes)));
  };
  return (port, passage, value) => {
    settle();
    const { gathering } = queue;
    if (port !== session || passage !== 'write' || !gathering || !isData(value)) {
      tell(port, passage, value);
      return;
    }
    if (!pending) session.run(settle);
    pending ??= { gathering, writesBefore: session.counters.messagesWritten, parts: [] };
    pending.parts.push(typeof value === 'string' ? value : new Uint8Array(value));
  };
}
