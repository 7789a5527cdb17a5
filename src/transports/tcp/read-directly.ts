// Left to itself, Node.js allocates 64 KiB for every read, shrinks it, and passes it through a Readable. With the
// `onread` option we say where the bytes go instead. Node.js keeps that buffer for as long as a socket is idle, so
// all get the same one.
import { Socket, type OnReadOpts } from 'node:net';
import { arrival, receive, type Receiver } from './receive';

function onRead(this: Receiver, size: number): boolean {
  receive(this, size);
  return true;
}

export function directReads(receiver: Receiver): OnReadOpts {
  return { buffer: arrival, callback: onRead.bind(receiver) };
}

/** A server has no `onread` option, so the handle of a paused, accepted socket moves to a socket that has. */
export function readDirectly(accepted: Socket, receiver: Receiver): Socket | undefined {
  const owner = accepted as unknown as { _handle?: { useUserBuffer?: unknown } | null; _server?: unknown };
  const { _handle: handle, _server } = owner;
  if (typeof handle?.useUserBuffer !== 'function') return undefined;
  owner._handle = owner._server = null;
  accepted.destroy();
  const options = {
    handle,
    onread: directReads(receiver),
    allowHalfOpen: true,
    pauseOnCreate: true,
    readable: true,
    writable: true,
  };
  // The server counts a connection until the socket that names it closes, and a cluster's worker waits for that.
  return Object.assign(new Socket(options), { _server });
}
