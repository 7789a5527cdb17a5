// Where the bytes of a read end up. They arrive in memory that all sockets share, and stay there only for a session
// that borrows them. Small reads are otherwise copied out. Large ones go to a slab of the socket's own, where they lie
// side by side, so that a frame that spans them needs no joining.
import { view } from '../../bytes/data';
import { markFleeting } from '../../bytes/lent';
import { SLAB_SIZE, Slab, WORTH_A_SLAB } from '../../bytes/slab';
import type { TransportHost } from '../../contracts/transport';
import { toError } from '../../errors';
import { readInRound } from './round';

/** The memory that every read arrives in. */
export const arrival = Buffer.allocUnsafeSlow(64 * 1024);
/** It would be slow to look this up for each read. */
const { buffer } = arrival;
markFleeting(buffer, (bytes) => Buffer.from(bytes));

export interface Receiver {
  readonly lendsReads: true;
  readonly host: TransportHost<Uint8Array>;
  /** Kept alive only by the chunks in it. */
  slab: WeakRef<Slab> | undefined;
  /** Reads without waiting, and gives 0 if there is nothing. */
  readMore(into: Uint8Array): number;
  fail(error: Error): void;
}

export function receive(receiver: Receiver, size: number): void {
  const { host } = receiver;
  const isFull = size === arrival.length;
  const slab = size < WORTH_A_SLAB ? undefined : slabFor(receiver, size, isFull);
  if (slab) {
    arrival.copy(slab.bytes, slab.used, 0, size);
    fill(receiver, slab, size, isFull);
  } else if (host.borrows) readInRound(host, new Uint8Array(buffer, 0, size));
  else {
    const chunk = Buffer.allocUnsafe(size);
    arrival.copy(chunk, 0, 0, size);
    readInRound(host, chunk);
  }
}

function slabFor(receiver: Receiver, size: number, isFull: boolean): Slab | undefined {
  const last = receiver.slab?.deref();
  // It has no length left if a user has transferred the memory of a chunk to a worker.
  if (last && last.filler === receiver.slab && last.bytes.length - last.used >= size) return last.use();
  if (!isFull) return undefined;
  const slab = Slab.take();
  if (slab !== last) receiver.slab = new WeakRef(slab);
  slab.filler = receiver.slab;
  return slab;
}

function fill(receiver: Receiver, slab: Slab, size: number, isFull: boolean): void {
  const { host } = receiver;
  const start = slab.used;
  let failure: Error | undefined;
  try {
    if (isFull && start + size < SLAB_SIZE) size += receiver.readMore(view(slab.bytes, start + size, SLAB_SIZE));
  } catch (error) {
    failure = toError(error);
  }
  slab.used += size;
  // The session releases the slab.
  readInRound(host, Buffer.from(slab.bytes.buffer, start, size));
  if (failure) receiver.fail(failure);
}
