// A server counts a connection until the socket that names it closes, and a cluster's worker that is told to
// disconnect waits for that. So one unconnected socket stands in for all that the reactor has taken from a server.
import { Socket } from 'node:net';

export interface Seat {
  /** Once for each call of `standIn`. */
  leave(): void;
}

const seats = new WeakMap<object, Seat & { taken: number }>();

/** Keeps `socket`, which is about to be destroyed, counted by its server. */
export function standIn(socket: Socket): Seat | undefined {
  const owner = socket as { _server?: object | null };
  const { _server } = owner;
  if (!_server) return undefined;
  let seat = seats.get(_server);
  if (!seat) {
    const substitute = Object.assign(new Socket(), { _server });
    owner._server = null;
    seat = {
      taken: 0,
      leave() {
        if (--this.taken > 0) return;
        seats.delete(_server);
        substitute.destroy();
      },
    };
    seats.set(_server, seat);
  }
  seat.taken++;
  return seat;
}
