// This thread's reactor: one call reads all sockets that are ready, and one writes their small replies.
import { constants } from 'node:os';
import { view, type Data } from '../../bytes/data';
import { WORTH_A_SLAB } from '../../bytes/slab';
import { printError } from '../../errors';
import { arrivalOf, receive, type Receiver } from '../tcp/receive';
import { MAX_WAITING_LENGTH, asRound, waitInRound, type Sender } from '../tcp/round';
import { RECORD, addon, systemError } from './addon';

export const BUSY = -constants.errno.EAGAIN;
const MAX_SOCKETS = 256;

/** A socket, as the reactor sees it. Its `descriptor` is undefined once it has closed. */
export interface Polled extends Receiver {
  readonly descriptor: number | undefined;
  /** A read has given 0, for the end, or an error. */
  readFailed(result: number): void;
  canWrite(): void;
  /** A write has given `result`, and `rest` is left of it. */
  wrote(result: number, rest: Uint8Array[] | undefined): void;
}

/** By descriptor. */
export const sockets: (Polled | undefined)[] = [];

const events = new Int32Array(MAX_SOCKETS * RECORD);
const arrival = arrivalOf(MAX_SOCKETS * WORTH_A_SLAB, WORTH_A_SLAB);

function dispatch(): void {
  const count = reactor.poll(events, arrival.memory);
  // Looked up first, since a handler may close one, and its descriptor go to another.
  const ready = new Array<Polled | undefined>(count);
  for (let i = 0; i < count; i++) ready[i] = sockets[events[i * RECORD]];
  for (let i = 0, start = 0; i < count; i++) {
    const socket = ready[i];
    const result = events[i * RECORD + 1];
    try {
      // The read comes first: a write that fails would close the socket, and lose the peer's last bytes or its error.
      if (result !== BUSY && socket?.descriptor !== undefined) {
        if (result > 0) receive(socket, arrival, start, result);
        else socket.readFailed(result);
      }
      if (events[i * RECORD + 2] && socket?.descriptor !== undefined) socket.canWrite();
    } catch (error) {
      // The bytes of the other sockets have been read, and must not be lost.
      printError(error);
    }
    if (result > 0) start += result;
  }
}

const opened = addon.openReactor(() => asRound(dispatch));
if (typeof opened === 'number') throw systemError('epoll_create', opened);
export const reactor = opened;

/** The small writes that wait for the end of their round. */
class Outbox implements Sender {
  readonly #memory = Buffer.allocUnsafeSlow(1024 * 1024);
  readonly #records = new Int32Array(MAX_SOCKETS * RECORD);
  #writers: Polled[] = [];
  #used = 0;

  /** False if there is no room. */
  add(writer: Polled, descriptor: number, data: Data): boolean {
    const [memory, start] = [this.#memory, this.#used];
    const at = this.#writers.length * RECORD;
    if (at === this.#records.length || memory.length - start < 3 * MAX_WAITING_LENGTH) return false;
    if (typeof data === 'string') this.#used += memory.write(data, start);
    else {
      memory.set(data, start);
      this.#used += data.length;
    }
    this.#records[at] = descriptor;
    this.#records[at + 1] = start;
    this.#records[at + 2] = this.#used - start;
    if (this.#writers.push(writer) === 1) waitInRound(this);
    return true;
  }

  sendWaiting(): () => void {
    const [writers, records, used] = [this.#writers, this.#records, this.#used];
    this.#writers = [];
    this.#used = 0;
    reactor.writeEach(records, writers.length, this.#memory);
    const results = writers.map((_, i) => {
      const result = records[i * RECORD + 2];
      const from = records[i * RECORD + 1] + Math.max(result, 0);
      const to = i + 1 < writers.length ? records[(i + 1) * RECORD + 1] : used;
      return from === to ? undefined : { result, rest: [view(this.#memory, from, to).slice()] };
    });
    return () => writers.forEach((writer, i) => writer.wrote(results[i]?.result ?? 0, results[i]?.rest));
  }

  /** For a socket that is about to close: sends its write now, as far as it goes, and forgets it. True if all went. */
  leave(writer: Polled): boolean {
    const at = this.#writers.indexOf(writer) * RECORD;
    if (at < 0) return false;
    const size = this.#records[at + 2];
    reactor.writeEach(this.#records.subarray(at), 1, this.#memory);
    const isSent = this.#records[at + 2] === size;
    this.#records[at + 2] = 0;
    return isSent;
  }
}

export const outbox = new Outbox();
