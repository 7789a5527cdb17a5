import type { Limits } from '../contracts/session-options';
import type { Transport } from '../contracts/transport';
import { RxwireError, toError } from '../errors';
import type { Marker, WriteQueue } from '../queues/write-queue';
import { now } from '../support/clock';
import { SchedulerTimer, atEndOfTick, inNextTurn } from '../support/time';
import type { Counters } from './counters';

/** A source that refills the queue as fast as it drains must let other I/O run after this many refills. */
const REFILLS_A_TURN = 32;

export interface WriterOwner {
  readonly link: Transport<unknown, unknown>;
  readonly limits: Limits;
  readonly counters: Counters;
  writabilityChanged(writable: boolean): void;
  abort(error: Error): void;
  blame(what?: 'reads'): string;
}

/** The outgoing half of a session: its queue, water marks, cap and write timeout. */
export class Writer {
  /** False from passing the high-water mark until reaching the low one. */
  belowMark = true;
  /** False once the output is finished or the session has failed. */
  accepting = true;
  /** While set, writes wait for `flush` instead of the end of the tick. */
  corked = false;
  /** Set once all that was queued has been given up. */
  discarded = false;
  /** What waits inside filters, and counts as queued. They keep it, and call `grew` or `schedule`. */
  retained: { bytes: number; messages: number; weight: number } | undefined = undefined;
  readonly #owner: WriterOwner;
  readonly queue: WriteQueue<unknown>;
  /** Starts at 1, until the link has opened. */
  #holds = 1;
  #dirty = false;
  #scheduled = false;
  #sending = false;
  #flushing = false;
  #refills = 0;
  #sendingSince = 0;
  #stallTimer: SchedulerTimer | undefined;

  constructor(owner: WriterOwner, queue: WriteQueue<unknown>) {
    this.#owner = owner;
    this.queue = queue;
  }

  get writable(): boolean {
    return this.belowMark && this.accepting;
  }

  get queuedBytes(): number {
    return this.queue.size + (this.retained?.bytes ?? 0);
  }

  /** Since when the link has had bytes that do not move; the present if it has none. */
  get stalledSince(): number {
    return this.#sending ? Math.max(this.#sendingSince, this.#owner.counters.writtenAt) : now();
  }

  /** Whether a new message may be queued. If the queue is over its cap, this aborts the session. */
  admits(): boolean {
    if (this.belowMark || !this.accepting) return this.accepting;
    const { maxQueuedBytes } = this.#owner.limits;
    if (!this.#exceeds(maxQueuedBytes)) return true;
    const problem = `${this.queuedBytes} bytes in ${this.queue.messages} messages are waiting for the peer`;
    const cure = 'stop writing while write() returns false, or raise maxQueuedBytes';
    this.#owner.abort(
      new RxwireError('WRITE_OVERFLOW', `${problem}, over the limit of ${maxQueuedBytes} bytes; ${cure}`),
    );
    return false;
  }

  mark(marker: Marker): void {
    this.queue.mark(marker);
    this.schedule();
  }

  /** Returns what must be called just once. */
  hold(): () => void {
    this.#holds++;
    return () => this.release();
  }

  release(): void {
    if (--this.#holds === 0) this.schedule();
  }

  /** Hands the transport what it can take now. */
  #flush(): void {
    if (this.#flushing) return;
    this.#flushing = true;
    while (!this.#sending && !this.discarded) {
      const marker = this.queue.takeMarker();
      if (marker) {
        marker();
        continue;
      }
      const batch = this.#holds === 0 ? this.queue.takeBatch() : undefined;
      if (!batch) break;
      this.#send(batch);
    }
    this.#flushing = this.#dirty = false;
    if (!this.belowMark) this.#checkLowMark();
  }

  /** Ends `corked`, and sends what was written meanwhile. */
  uncork(): void {
    this.corked = false;
    if (this.#dirty) this.#flush();
  }

  /** Gives up everything queued, and returns the markers that will never be reached. */
  discard(): Marker[] {
    this.accepting = false;
    this.discarded = true;
    this.retained = undefined;
    this.#stallTimer?.cancel();
    return this.queue.discard();
  }

  #exceeds(limit: number): boolean {
    return this.queue.exceeds(limit - (this.retained?.weight ?? 0));
  }

  /** Call after adding to the queue. */
  grew(): void {
    if (!this.#dirty) this.schedule();
    if (this.belowMark && this.#exceeds(this.#owner.limits.highWaterMark)) {
      this.belowMark = false;
      this.#owner.writabilityChanged(false);
    }
  }

  /** Has the queue flushed, and the marks checked. */
  schedule(): void {
    if (this.#dirty) return;
    this.#dirty = true;
    if (this.corked || this.#scheduled) return;
    this.#scheduled = true;
    const flush = () => {
      this.#scheduled = false;
      this.#flush();
    };
    if (this.#owner.link.defer) this.#owner.link.defer(flush);
    else atEndOfTick(flush);
  }

  #checkLowMark(): void {
    if (this.discarded || this.#refills > REFILLS_A_TURN || this.#exceeds(this.#owner.limits.lowWaterMark)) return;
    if (!this.#owner.link.defer && ++this.#refills > REFILLS_A_TURN) {
      inNextTurn(() => {
        this.#refills = 0;
        this.#flush();
      });
      return;
    }
    this.belowMark = true;
    this.#owner.writabilityChanged(true);
  }

  #send(batch: unknown[]): void {
    this.#sending = true;
    try {
      this.#owner.link.write(batch, () => this.#sent());
    } catch (error) {
      this.#owner.abort(toError(error));
    }
    this.#watch();
  }

  #sent(): void {
    if (this.discarded || !this.#sending) return;
    this.#sending = false;
    const { counters } = this.#owner;
    counters.bytesWritten += this.queue.settle();
    counters.written();
    this.#flush();
  }

  #watch(): void {
    if (!this.#sending || this.discarded) return;
    this.#sendingSince = this.#owner.counters.clock();
    this.#stallTimer ??= new SchedulerTimer(() => this.#checkStall());
    if (!this.#stallTimer.running) this.#stallTimer.start(this.#owner.limits.writeTimeoutMs);
  }

  #checkStall(): void {
    if (!this.#sending) return;
    const { writeTimeoutMs } = this.#owner.limits;
    const left = this.stalledSince + writeTimeoutMs - (this.#stallTimer?.ranOutAt ?? 0);
    if (left > 0) {
      this.#stallTimer?.start(Math.min(left, writeTimeoutMs));
      return;
    }
    const problem = `The peer reads too slowly or not at all: none of ${this.queuedBytes} queued bytes left in ${writeTimeoutMs} ms`;
    this.#owner.abort(
      new RxwireError('WRITE_TIMEOUT', `${problem}${this.#owner.blame('reads')}; writeTimeoutMs sets this limit`),
    );
  }
}
