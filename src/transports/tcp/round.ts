// When one turn of the event loop reads many sockets, their small replies leave together after the last read. The
// system calls then no longer push the pipeline out of the processor's caches, and a peer wakes once for many replies.
import type { Socket } from 'node:net';
import { performance } from 'node:perf_hooks';
import { setImmediate } from 'node:timers';
import type { Data } from '../../bytes/data';
import { writeToSocket } from './write-to-socket';

/** A larger write gains nothing by waiting, and its session may have more behind it. */
const MAX_LENGTH = 16 * 1024;
/** Once a reply has waited this long, no further socket is read before it leaves. */
const MAX_WAIT_MS = 2;
/** Taken now, so that a test's fake timers can't keep a reply back. */
const afterReads = setImmediate;

interface Reply {
  readonly socket: Socket;
  readonly data: Data;
  readonly done: () => void;
}

/** At most one for each socket. Undefined until the first reply of a turn, which goes at once. */
let waiting: Reply[] | undefined;
let waitingSince = 0;
let reading = false;
let watchesExit = false;

/** Gives `chunk` to `take`, whose writes count as replies. */
export function readInRound(take: (chunk: Uint8Array) => void, chunk: Uint8Array): void {
  reading = true;
  try {
    take(chunk);
  } finally {
    reading = false;
  }
  if (waiting?.length && performance.now() - waitingSince >= MAX_WAIT_MS) sendWaiting();
}

export function writeInRound(socket: Socket, data: Data, done: () => void): void {
  const isReply = reading && data.length <= MAX_LENGTH;
  if (isReply && waiting) {
    if (waiting.push({ socket, data, done }) === 1) waitingSince = performance.now();
    return;
  }
  writeToSocket(socket, data, done);
  if (isReply && !waiting) begin();
}

/** For a socket that is about to be destroyed. Its session hears no more of the reply. */
export function leaveRound(socket: Socket): void {
  const index = waiting?.findIndex((reply) => reply.socket === socket) ?? -1;
  if (index < 0) return;
  for (const { data } of waiting?.splice(index, 1) ?? []) if (!socket.destroyed) socket.write(data);
}

function begin(): void {
  waiting = [];
  afterReads(end);
  if (!watchesExit) process.once('exit', end);
  watchesExit = true;
}

function end(): void {
  reading = false;
  sendWaiting();
  waiting = undefined;
}

/** One at a time, since what a reply's `done` causes may take another out of the round. */
function sendWaiting(): void {
  waiting?.reverse();
  for (let reply; (reply = waiting?.pop());) writeToSocket(reply.socket, reply.data, reply.done);
}
