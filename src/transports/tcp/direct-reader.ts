// Left to itself, Node.js allocates 64 KiB for every read, shrinks it, and passes it through a Readable. With the
// `onread` option we say where the bytes go instead.
import { Socket, type OnReadOpts } from 'node:net';

const SLAB = 512 * 1024;
/** Less than this is not worth a read of its own, nor a place in a slab. */
const SMALL = 16 * 1024;
/** Shared by all sockets: a read lands here, and is copied out before the next. */
const scratch = Buffer.allocUnsafeSlow(64 * 1024);

/**
 * Reads a socket into memory that is never written again. While reads are large they land side by side in a slab of
 * the socket's own, so that a frame that spans them needs no copy at all.
 */
export class DirectReader {
  onChunk: ((chunk: Uint8Array) => void) | undefined = undefined;
  private target = scratch;
  private wasSmall = true;

  get options(): OnReadOpts {
    return { buffer: () => this.target, callback: (size) => this.read(size) };
  }

  private read(size: number): boolean {
    const { target, wasSmall } = this;
    const chunk = target === scratch ? Buffer.allocUnsafe(size) : target.subarray(0, size);
    this.wasSmall = size < SMALL && size < target.length;
    if (target === scratch) {
      scratch.copy(chunk, 0, 0, size);
      if (size === scratch.length) this.target = Buffer.allocUnsafeSlow(SLAB);
    } else if (this.wasSmall && wasSmall) this.target = scratch;
    else this.target = target.length - size < SMALL ? Buffer.allocUnsafeSlow(SLAB) : target.subarray(size);
    this.onChunk?.(chunk);
    return true;
  }
}

/** A server has no `onread` option, so the handle of a paused, accepted socket moves to a socket that has. */
export function readDirectly(accepted: Socket, reader: DirectReader): Socket | undefined {
  const owner = accepted as unknown as { _handle?: { useUserBuffer?: unknown } | null };
  const handle = owner._handle;
  if (typeof handle?.useUserBuffer !== 'function') return undefined;
  owner._handle = null;
  accepted.destroy();
  const options = {
    handle,
    onread: reader.options,
    allowHalfOpen: true,
    pauseOnCreate: true,
    readable: true,
    writable: true,
  };
  return new Socket(options);
}
