// When one turn of the event loop reads many sockets, their small replies leave together after the last read. The
// system calls then no longer push the pipeline out of the processor's caches, and a peer wakes once for many replies.
import { performance } from 'node:perf_hooks';
import { setImmediate } from 'node:timers';
import type { TransportHost } from '../../contracts/transport';

/** A larger write gains nothing by waiting, and its session may have more behind it. */
const MAX_WAITING_LENGTH = 16 * 1024;
/** Once a reply has waited this long, no further socket is read before it leaves. */
const MAX_WAIT_MS = 2;
/** A handler can't be interrupted. If one keeps replies back for this long, none waits for `CALM` times as long. */
const SLOW_MS = 50;
const CALM = 20;
/** Taken now, so that a test's fake timers can't keep a reply back. */
const afterReads = setImmediate;

export interface Sender {
  /** Sends what it has waiting, if it still has anything. Returns what tells its session, when all have sent. */
  sendWaiting(): (() => void) | undefined;
}

const waiting: Sender[] = [];
let begun = false;
let reads = 0;
let waitingSince = 0;
let calmUntil = 0;
let watchesExit = false;

/** Gives `message` to its session. */
export function readInRound<T>(host: TransportHost<T>, message: T): void {
  if (!begun) {
    begun = true;
    if (calmUntil > 0 && performance.now() > calmUntil) calmUntil = 0;
    afterReads(end);
  }
  reads++;
  host.received(message);
  if (waiting.length > 0 && performance.now() - waitingSince >= MAX_WAIT_MS) sendAll();
}

/** Whether a write should wait. What the first read of a turn causes never does, so a lone request loses no time. */
export function shouldWait(length: number): boolean {
  return reads > 1 && length <= MAX_WAITING_LENGTH && calmUntil === 0;
}

export function waitInRound(sender: Sender): void {
  if (waiting.push(sender) === 1) waitingSince = performance.now();
  if (!watchesExit) process.once('exit', end);
  watchesExit = true;
}

function end(): void {
  begun = false;
  reads = 0;
  if (waiting.length > 0) sendAll();
}

/** No session hears of its write before all have left: what it does then may add another, or end the process. */
function sendAll(): void {
  const time = performance.now();
  if (time - waitingSince >= SLOW_MS) calmUntil = time + CALM * (time - waitingSince);
  while (waiting.length > 0) {
    for (const done of waiting.splice(0).map((sender) => sender.sendWaiting())) done?.();
  }
}
