import { concat, toBytes, type Data } from '../bytes/data';
import { RxwireError, toError } from '../errors';
import type { Limits } from '../contracts/session-options';
import type { Counters } from './stats';
import type { StreamQueue } from '../queues/stream-queue';
import { SchedulerTimer, atEndOfTick, inNextTurn, now } from '../support/time';
import type { Transport } from '../contracts/transport';
import { WriteQueue, type Marker } from '../queues/write-queue';

/** A source that refills the queue as fast as it drains must let other I/O run after this many refills. */
const REFILLS_A_TURN = 32;

export interface WriterOwner {
  readonly limits: Limits;
  readonly counters: Counters;
  writabilityChanged(writable: boolean): void;
  abort(error: Error): void;
}

/** The outgoing half of a session: its queue, water marks, cap and write timeout. */
export class Writer<Out> {
  /** False from passing the high-water mark until reaching the low one. */
  belowMark = true;
  /** False once the output is finished or the session has failed. */
  accepting = true;
  /** While set, writes wait for `flush` instead of the end of the tick. */
  corked = false;
  private readonly owner: WriterOwner;
  private readonly transport: Transport<unknown, Out>;
  private readonly queue: WriteQueue<Out>;
  private readonly stream: StreamQueue | undefined;
  /** Starts at 1, until the link has opened. */
  private holds = 1;
  private retainedBytes = 0;
  private dirty = false;
  private scheduled = false;
  private sending = false;
  private flushing = false;
  private discarded = false;
  private refills = 0;
  private sendingSince = 0;
  private stallTimer: SchedulerTimer | undefined = undefined;
  private onSent: (() => void) | undefined = undefined;
  private datagram: Out[] | undefined = undefined;

  constructor(owner: WriterOwner, transport: Transport<unknown, Out>, stream: StreamQueue | undefined) {
    this.owner = owner;
    this.transport = transport;
    this.stream = stream;
    this.queue = (this.stream as WriteQueue<Out> | undefined) ?? new WriteQueue();
  }

  get writable(): boolean {
    return this.belowMark && this.accepting;
  }

  get queuedBytes(): number {
    return this.queue.size + this.retainedBytes;
  }

  get queuedMessages(): number {
    return this.queue.messages;
  }

  write(message: Out): void {
    if (this.stream !== undefined) this.stream.push(message as Data);
    else if (this.datagram) this.datagram.push(message);
    else this.queue.push(this.transport.prepare ? this.transport.prepare(message) : message);
    this.grew();
  }

  writeJoined(head: Uint8Array, body: Uint8Array): void {
    if (this.stream === undefined) {
      this.write(concat([head, body]) as Out);
      return;
    }
    this.stream.pushJoined(head, body);
    this.grew();
  }

  /** Makes one datagram of all that `encode` writes. */
  writeDatagram(encode: () => void): void {
    if (this.datagram) {
      encode();
      return;
    }
    const parts: Out[] = (this.datagram = []);
    try {
      encode();
    } finally {
      this.datagram = undefined;
    }
    if (parts.length === 0 || !this.accepting) return;
    this.write(parts.length === 1 ? parts[0] : (concat((parts as Data[]).map(toBytes)) as Out));
  }

  /** Whether a new message may be queued. If the queue is over its cap, this aborts the session. */
  admits(): boolean {
    if (this.belowMark || !this.accepting) return this.accepting;
    const { maxQueuedBytes } = this.owner.limits;
    if (!this.exceeds(maxQueuedBytes)) return true;
    const problem = `${this.queuedBytes} bytes in ${this.queuedMessages} messages are waiting for the peer`;
    const cure = 'stop writing while write() returns false, or raise maxQueuedBytes';
    this.owner.abort(
      new RxwireError('WRITE_OVERFLOW', `${problem}, over the limit of ${maxQueuedBytes} bytes; ${cure}`),
    );
    return false;
  }

  /** Counts bytes that wait inside a filter; a negative number stops counting them. */
  retain(bytes: number): void {
    if (this.discarded) return;
    this.retainedBytes += bytes;
    if (bytes > 0) this.grew();
    else this.schedule();
  }

  mark(marker: Marker): void {
    this.queue.mark(marker);
    this.schedule();
  }

  hold(): void {
    this.holds++;
  }

  release(): void {
    if (--this.holds === 0) this.schedule();
  }

  /** Hands the transport what it can take now. */
  flush(): void {
    if (this.flushing) return;
    this.flushing = true;
    while (!this.sending && !this.discarded) {
      const marker = this.queue.takeMarker();
      if (marker) {
        marker();
        continue;
      }
      const batch = this.holds === 0 ? this.queue.takeBatch() : undefined;
      if (!batch) break;
      this.send(batch);
    }
    this.flushing = this.dirty = false;
    if (!this.belowMark) this.checkLowMark();
  }

  /** Ends `corked`, and sends what was written meanwhile. */
  uncork(): void {
    this.corked = false;
    if (this.dirty) this.flush();
  }

  /** Gives up everything queued, and returns the markers that will never be reached. */
  discard(): Marker[] {
    this.accepting = false;
    this.discarded = true;
    this.retainedBytes = 0;
    this.stallTimer?.cancel();
    return this.queue.discard();
  }

  private exceeds(limit: number): boolean {
    const room = limit - this.retainedBytes;
    return this.queue.weightBound > room && this.queue.weight > room;
  }

  private grew(): void {
    if (!this.dirty) this.schedule();
    if (this.belowMark && this.exceeds(this.owner.limits.highWaterMark)) {
      this.belowMark = false;
      this.owner.writabilityChanged(false);
    }
  }

  private schedule(): void {
    if (this.dirty) return;
    this.dirty = true;
    if (this.corked || this.scheduled) return;
    this.scheduled = true;
    const flush = () => {
      this.scheduled = false;
      this.flush();
    };
    if (this.transport.defer) this.transport.defer(flush);
    else atEndOfTick(flush);
  }

  private checkLowMark(): void {
    if (this.discarded || this.refills > REFILLS_A_TURN || this.exceeds(this.owner.limits.lowWaterMark)) return;
    if (!this.transport.defer && ++this.refills > REFILLS_A_TURN) {
      inNextTurn(() => {
        this.refills = 0;
        this.flush();
      });
      return;
    }
    this.belowMark = true;
    this.owner.writabilityChanged(true);
  }

  private send(batch: Out[]): void {
    this.sending = true;
    try {
      this.transport.write(batch, (this.onSent ??= this.sent.bind(this)));
    } catch (error) {
      this.owner.abort(toError(error));
    }
    this.watch();
  }

  private sent(): void {
    if (this.discarded || !this.sending) return;
    this.sending = false;
    const { counters } = this.owner;
    counters.bytesWritten += this.queue.settle();
    counters.lastWriteAt = now();
    this.flush();
  }

  private watch(): void {
    if (!this.sending || this.discarded) return;
    this.sendingSince = now();
    this.stallTimer ??= new SchedulerTimer(this.checkStall.bind(this));
    if (!this.stallTimer.running) this.stallTimer.start(this.owner.limits.writeTimeoutMs);
  }

  private checkStall(): void {
    if (!this.sending) return;
    const { writeTimeoutMs } = this.owner.limits;
    const left = Math.max(this.sendingSince, this.owner.counters.lastWriteAt) + writeTimeoutMs - now();
    if (left > 0) {
      this.stallTimer?.start(Math.min(left, writeTimeoutMs));
      return;
    }
    const problem = `The peer reads too slowly or not at all: none of ${this.queuedBytes} queued bytes left in ${writeTimeoutMs} ms`;
    this.owner.abort(new RxwireError('WRITE_TIMEOUT', `${problem}; writeTimeoutMs sets this limit`));
  }
}
