import type { Socket } from 'node:net';
import { NO_BYTES, type Data } from '../../bytes/data';

/** Most writes reach the kernel at once. Seeing that saves a callback, and with it a tick. */
export function writeToSocket(socket: Socket, data: Data, done: () => void): void {
  socket.write(data);
  if (socket.writableLength > 0) socket.write(NO_BYTES, (error) => error ?? (socket.destroyed || done()));
  else if (!socket.errored && !socket.destroyed) done();
}
