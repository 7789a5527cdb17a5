// A session's life. Nothing else changes its state or its outcome.
//
// | state   | on                                         | does                                  | becomes |
// | ------- | ------------------------------------------ | ------------------------------------- | ------- |
// | created | `opened` is delivered                      |                                       | open    |
// | open    | `end`                                      | winds the output down                 | open    |
// | open    | the peer ends, or the link closes properly | delivers what it has, and is answered | closing |
// | either  | `close`                                    | stops the input, starts the deadline  | closing |
// | closing | no 'close' hold is out                     | winds the output down, and lingers    | closed  |
// | any     | `abort`, a link that fails, the deadline   | discards the queue                    | closed  |
//
// The output winds down in these steps:
//
// | output    | waits for                                         | then                  |
// | --------- | ------------------------------------------------- | --------------------- |
// | finishing | each stage's `finish`, from the top down          | no write is taken     |
// | flushing  | the write queue                                   | the transport ends    |
// | ended     | the state to be closing, with no hold             | the transport closes  |
// | lingering | the peer's close or its silence; input is ignored | the session is closed |
import type { Channel } from '../contracts/channel';
import type { SessionEvent, SessionSignal, SessionSignals } from '../contracts/events';
import type { Limits } from '../contracts/session-options';
import type { Transport } from '../contracts/transport';
import { RxwireError } from '../errors';
import type { Marker } from '../queues/write-queue';
import { now } from '../support/clock';
import { record, type Holder, type Ledger } from '../support/holds';
import { delivery } from '../support/origin';
import { after, type Timer } from '../support/time';
import { warnOnce } from '../support/warn-once';
import type { Counters } from './counters';
import type { Outcome } from './outcome';
import type { Stages } from './port';
import type { Reader } from './reader';
import type { Writer } from './writer';

/** A peer that has sent something since we began to close counts as still sending for this long. */
const BUSY_MS = 5000;

export interface Parts extends Ledger {
  readonly link: Transport<unknown, unknown>;
  readonly limits: Limits;
  readonly counters: Counters;
  readonly reader: Reader;
  readonly writer: Writer;
  readonly pipeline: Stages | undefined;
  /** Waits for a peer to close, on a link that has no `close` of its own. */
  linger?(): void;
  run(task: () => void): void;
  blame(): string;
  /** The state has become closed. */
  over(): void;
}

export class Lifecycle {
  /** Runs while the state is closing, or only a reply that may be endless keeps it from that. */
  deadline: Timer | undefined;
  readonly #parts: Parts;
  #state: Channel<never>['state'] = 'created';
  #link: 'connecting' | 'up' | 'gone' = 'connecting';
  #output: 'open' | 'finishing' | 'flushing' | 'ended' | 'lingering' = 'open';
  #outcome: Outcome | undefined;
  #holds = 0;
  /** Those among them that wait for an Observable. */
  #endlessHolds = 0;
  /** Bytes that were taken to be sent, and never will be. */
  #lostBytes = 0;
  /** Bytes that were written too late to be taken. Undefined until a write has been refused. */
  #lateBytes: number | undefined;
  /** The `closed` events that have gone out, to which later writes are still added. */
  #events: { unsentBytes: number }[] | undefined;
  #bytesReadAtClose = 0;
  /** An end of the output that waits for the link to be up. */
  #whenUp: (() => void) | undefined;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  get state(): Channel<never>['state'] {
    return this.#state;
  }

  get link(): 'connecting' | 'up' | 'gone' {
    return this.#link;
  }

  /** Undefined until either side has begun to end it. */
  get outcome(): Readonly<Outcome> | undefined {
    return this.#outcome;
  }

  /** Whether it is over because its user has seen to that, or is not over at all. Otherwise the network is the cause. */
  get wanted(): boolean {
    const { cancelled, initiator, error } = this.#outcome ?? {};
    return this.#state !== 'closed' || !!cancelled || (initiator === 'local' && !error);
  }

  /** The outcome, as the event tells it. */
  get signal(): SessionSignals['closed'] {
    const { initiator, error, status } = this.#endedBy('local');
    return {
      type: 'closed',
      initiator,
      unsentBytes: this.#lostBytes + (this.#lateBytes ?? 0),
      ...status,
      ...(error && { error }),
    };
  }

  /** `signal` as the event of one place in the pipeline. */
  eventOf(signal: SessionSignal, channel: Channel<unknown>): SessionEvent<unknown> {
    const event = { ...signal, channel };
    if (event.type === 'closed') (this.#events ??= []).push(event);
    return event;
  }

  // What the link does.

  linkUp(): void {
    this.#link = 'up';
    this.#parts.writer.release();
    this.#whenUp?.();
  }

  open(): void {
    if (this.#state === 'created') this.#state = 'open';
  }

  peerEnded(): void {
    const { pipeline, reader } = this.#parts;
    this.#endedBy('remote');
    if (reader.input === 'open') pipeline?.peerEnded();
    reader.end();
  }

  linkGone(error: Error | undefined, status: Outcome['status']): void {
    const wasUp = this.#link === 'up';
    if (this.#link === 'gone') return;
    this.#link = 'gone';
    this.#endedBy('remote').status = status;
    if (error || !wasUp) {
      this.abort(error ?? new RxwireError('CLOSED', 'The peer closed the link before it was usable'));
      return;
    }
    this.#discardOutput();
    this.end();
    this.peerEnded();
    this.check();
  }

  // What we do.

  hold(by: Holder, mayBeEndless = false): () => void {
    this.#holds++;
    this.#endlessHolds += Number(mayBeEndless);
    const release = () => {
      this.#holds--;
      this.#endlessHolds -= Number(mayBeEndless);
      this.check();
    };
    return record(this.#parts, 'close', by, release, delivery.from);
  }

  cancel(): void {
    this.#endedBy('local').cancelled = true;
  }

  end(): void {
    if (this.#output !== 'open' || this.#state === 'closed') return;
    this.#endedBy('local');
    this.#output = 'finishing';
    const { pipeline } = this.#parts;
    if (pipeline) pipeline.finish(() => this.#flush());
    else this.#flush();
  }

  /** With `broke`, the link is reset once the queue is flushed, so that the peer sees a failure. */
  close(error?: Error, broke?: boolean): void {
    if (this.#state === 'closed') return;
    const outcome = this.#endedBy('local');
    outcome.error ??= error;
    outcome.broke ||= broke;
    if (this.#state === 'closing') return;
    const { counters, limits, reader, pipeline } = this.#parts;
    this.#state = 'closing';
    this.#bytesReadAtClose = counters.bytesRead;
    this.deadline?.cancel();
    this.deadline = after(limits.closeTimeoutMs, () => this.expire());
    reader.stop(error !== undefined);
    pipeline?.closing(outcome.error);
    for (let hold = this.#parts.lastHold; hold; hold = hold.older) {
      const { hurry } = hold.by as Exclude<Holder, string>;
      if (hurry) this.#parts.run(hurry);
    }
    this.#advance();
  }

  /** Closes at once. With `clean`, the peer sees no failure. */
  abort(error?: Error, clean = false): void {
    if (this.#state === 'closed') return;
    const { reader, link } = this.#parts;
    const outcome = this.#endedBy('local');
    const linked = this.#link !== 'gone';
    this.#state = 'closed';
    this.#link = 'gone';
    outcome.error ??= error;
    outcome.broke = !clean;
    this.deadline?.cancel();
    reader.stop(false);
    try {
      if (linked) link.abort(clean);
    } finally {
      this.#discardOutput();
      if (clean) outcome.error ??= this.#loss();
      this.#parts.over();
    }
  }

  /** Time is up. That is a failure, unless all was sent and the peer has been silent. */
  expire(timeoutMs = this.#parts.limits.closeTimeoutMs, option = 'closeTimeoutMs'): void {
    const problem = this.#obstacle();
    const message = `The session did not close in ${timeoutMs} ms: ${problem}${this.#parts.blame()}; ${option} sets this limit`;
    this.abort(problem ? new RxwireError('CLOSE_TIMEOUT', message) : undefined, !problem);
  }

  /** Counts bytes that will never be sent. */
  lose(bytes: number): void {
    this.#lostBytes += bytes;
  }

  /** A write that finds the peer gone fails the session. Any other that is too late only shows in `closed`. */
  refuse(bytes: number): void {
    const { error, cancelled } = this.#outcome ?? {};
    this.#lateBytes ??= 0;
    if (this.#link === 'gone' && this.#state !== 'closed' && !cancelled) this.lose(bytes);
    else if (!error) {
      this.#lateBytes += bytes;
      for (const event of this.#events ?? []) event.unsentBytes += bytes;
      if (this.#events && !cancelled && this.#parts.counters.bytesRead > 0)
        warnOnce(
          "A write came after the session closed; for late replies use rxwire/operators, respond() or hold('close')",
        );
    }
  }

  /** Calls `marker` when all that has been written has been sent, or never will be. */
  mark(marker: Marker): void {
    if (this.#lateBytes === undefined) this.#markQueue(marker);
    else marker(this.#outcome?.error ?? new RxwireError('CLOSED', 'A write came after the output had ended'));
  }

  /** Goes on with whatever was waiting, once the work in progress is done. */
  check(): void {
    if (this.#outcome) this.#parts.run(() => this.#advance());
  }

  #advance(): void {
    const { reader, writer, pipeline, link } = this.#parts;
    if (this.#state === 'closed' || this.#holds > this.#endlessHolds || pipeline?.failing) return;
    const mayReply = this.#holds > 0 && this.#link !== 'gone';
    if (this.#state !== 'closing') {
      if (reader.input !== 'delivered' || pipeline?.answered === false) return;
      if (mayReply) this.#limitSilence();
      else this.close();
      return;
    }
    if (mayReply) return;
    this.end();
    const neverUsed = this.#link === 'connecting' && this.#output === 'flushing' && writer.queue.messages === 0;
    if (neverUsed || (this.#link === 'gone' && this.#outputEnded)) this.abort(undefined, true);
    else if (this.#output === 'ended') {
      this.#output = 'lingering';
      if (link.close) link.close();
      else this.#parts.linger?.();
    }
  }

  /** A peer that has half-closed can't be told from one that has left, so a source that writes nothing is given up. */
  #limitSilence(): void {
    const { limits, counters, writer } = this.#parts;
    const { bytesWritten } = counters;
    this.deadline ??= after(limits.closeTimeoutMs, () => {
      this.deadline = undefined;
      if (counters.bytesWritten + writer.queuedBytes > bytesWritten || this.#holds > this.#endlessHolds) this.check();
      else this.expire();
    });
  }

  #flush(): void {
    const endLink = () => {
      this.#output = 'ended';
      if (this.#outcome?.broke) this.abort();
      else if (this.#link === 'up') this.#parts.link.end(this.#outcome?.error);
      this.check();
    };
    this.#output = 'flushing';
    this.#parts.writer.accepting = false;
    this.check();
    this.#markQueue(() => {
      if (this.#link === 'connecting') this.#whenUp = endLink;
      else endLink();
    });
  }

  #markQueue(marker: Marker): void {
    if (this.#link === 'gone') marker(this.#loss());
    else this.#parts.writer.mark(marker);
  }

  get #outputEnded(): boolean {
    return this.#output === 'ended' || this.#output === 'lingering';
  }

  get peerIsSending(): boolean {
    const { bytesRead, readAt } = this.#parts.counters;
    return bytesRead > this.#bytesReadAtClose && now() - readAt < BUSY_MS;
  }

  #obstacle(): string {
    if (this.#holds > 0) return "a 'close' hold is still out";
    if (this.#output === 'flushing') return `${this.#parts.writer.queuedBytes} bytes are unsent`;
    if (!this.#outputEnded) return this.#parts.pipeline?.obstacle ?? '';
    return this.peerIsSending ? 'the peer is still sending' : '';
  }

  #endedBy(initiator: Outcome['initiator']): Outcome {
    return (this.#outcome ??= { initiator });
  }

  #loss(): Error | undefined {
    if (this.#lostBytes === 0) return undefined;
    return this.#outcome?.error ?? new RxwireError('CLOSED', `The session closed with ${this.#lostBytes} bytes unsent`);
  }

  #discardOutput(): void {
    const { writer } = this.#parts;
    this.lose(writer.queuedBytes);
    for (const marker of writer.discard()) marker(this.#loss());
  }
}
