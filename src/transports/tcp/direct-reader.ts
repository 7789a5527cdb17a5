// Left to itself, Node.js allocates 64 KiB for every read, shrinks it, and passes it through a Readable. With the
// `onread` option we say where the bytes go instead.
import { readSync } from 'node:fs';
import { Socket, type OnReadOpts } from 'node:net';
import { codeOf, toError } from '../../errors';
import { readInRound } from './round';

const SLAB = 512 * 1024;
/** Less than this is not worth a place in a slab. */
const SMALL = 16 * 1024;
/** Shared by all sockets: a read lands here, and is copied out before the next. */
const scratch = Buffer.allocUnsafeSlow(64 * 1024);

/**
 * Reads a socket into memory that is never written again. Node.js keeps the buffer of a socket's next read for as
 * long as that is idle, so it is only ever given the shared one. When that fills, we read the rest ourselves, into a
 * slab of the socket's own. There large reads lie side by side, so that a frame that spans them needs no joining.
 */
export class DirectReader {
  onChunk: ((chunk: Uint8Array) => void) | undefined = undefined;
  socket: Socket | undefined = undefined;
  /** Kept alive only by the chunks in it. */
  private slab: WeakRef<ArrayBuffer> | undefined = undefined;
  private used = 0;

  get options(): OnReadOpts {
    return { buffer: scratch, callback: (size) => this.read(size) };
  }

  private read(size: number): boolean {
    const room = size < SMALL ? undefined : this.roomFor(size);
    const chunk = room ?? Buffer.allocUnsafe(size);
    scratch.copy(chunk, 0, 0, size);
    if (room) this.fill(room, size);
    else this.deliver(chunk);
    return true;
  }

  private deliver(chunk: Uint8Array): void {
    if (this.onChunk) readInRound(this.onChunk, chunk);
  }

  private roomFor(size: number): Buffer | undefined {
    const slab = this.slab?.deref();
    if (slab && SLAB - this.used >= size) return Buffer.from(slab, this.used);
    if (size < scratch.length) return undefined;
    const fresh = Buffer.allocUnsafeSlow(SLAB);
    this.slab = new WeakRef(fresh.buffer);
    this.used = 0;
    return fresh;
  }

  private fill(room: Buffer, size: number): void {
    const descriptor = size === scratch.length && size < room.length ? descriptorOf(this.socket) : undefined;
    let failure: Error | undefined;
    try {
      if (descriptor !== undefined) size += readSync(descriptor, room, size, room.length - size, null);
    } catch (error) {
      if (codeOf(error) !== 'EAGAIN') failure = toError(error);
    }
    this.used += size;
    this.deliver(room.subarray(0, size));
    if (failure) this.socket?.destroy(failure);
  }
}

/** Undefined on Windows, and once the socket has closed. */
export function descriptorOf(socket: Socket | undefined): number | undefined {
  const descriptor = (socket as { _handle?: { fd?: number } | null } | undefined)?._handle?.fd ?? -1;
  return descriptor < 0 ? undefined : descriptor;
}

/** A server has no `onread` option, so the handle of a paused, accepted socket moves to a socket that has. */
export function readDirectly(accepted: Socket, reader: DirectReader): Socket | undefined {
  const owner = accepted as unknown as { _handle?: { useUserBuffer?: unknown } | null; _server?: unknown };
  const { _handle: handle, _server } = owner;
  if (typeof handle?.useUserBuffer !== 'function') return undefined;
  owner._handle = owner._server = null;
  accepted.destroy();
  const options = {
    handle,
    onread: reader.options,
    allowHalfOpen: true,
    pauseOnCreate: true,
    readable: true,
    writable: true,
  };
  // The server counts a connection until the socket that names it closes, and a cluster's worker waits for that.
  return (reader.socket = Object.assign(new Socket(options), { _server }));
}
