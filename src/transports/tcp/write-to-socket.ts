// Writes through a socket's stream, for a link on which TLS or a library writes too. A write waits for its round in
// the corked stream, so that theirs stay behind it.
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { NO_BYTES, type Data } from '../../bytes/data';
import { shouldWait, waitInRound, type Sender } from './round';

/** Has a write of `length` wait, if it should, and then calls `afterwards`. Returns what ends the wait early. */
export function corkForRound(stream: Duplex, length: number, afterwards?: () => void): Sender | undefined {
  if (!shouldWait(length)) return undefined;
  let waits = true;
  const sender = {
    sendWaiting() {
      if (!waits) return undefined;
      waits = false;
      stream.uncork();
      return afterwards;
    },
  };
  stream.cork();
  waitInRound(sender);
  return sender;
}

export function writeToSocket(socket: Socket, data: Data, done: () => void): Sender | undefined {
  const waiting = corkForRound(socket, data.length, () => whenWritten(socket, done));
  socket.write(data);
  if (!waiting) whenWritten(socket, done);
  return waiting;
}

/** Most writes reach the kernel at once. Seeing that saves a callback, and with it a tick. */
function whenWritten(socket: Socket, done: () => void): void {
  if (socket.errored || socket.destroyed) return;
  if (socket.writableLength === 0) done();
  else if (socket.writableEnded) socket.once('finish', done);
  else socket.write(NO_BYTES, (error) => error ?? (socket.destroyed || done()));
}
