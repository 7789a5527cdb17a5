import { RxwireError } from '../errors';
import type { SessionCore } from './core';
import { once } from '../support/once';
import { SchedulerTimer, after, now, type Timer } from '../support/time';

/** How long a stock operator that has not let `inputClosed` through may do nothing, before we close without it. */
const STRAGGLER_MS = 2000;
/** What has been written may still be in the system's buffers, and a peer is given time to read it at this rate. */
const SLOWEST_BYTES_A_MS = 32;
/** After our last byte, and that time, how long a silent peer has to close its side. */
const LINGER_MS = 1000;
/** The same for a peer that has sent something since we began to close. */
const BUSY_LINGER_MS = 5000;

/**
 * The graceful ways out of a session. The steps, in order:
 *
 * | step      | `close` | `end` | waits for                                        |
 * | --------- | ------- | ----- | ------------------------------------------------ |
 * | holding   | yes     | no    | the 'close' holds                                |
 * | finishing | yes     | yes   | each stage's `finish`, from the top down         |
 * | flushing  | yes     | yes   | the write queue; then the transport ends         |
 * | lingering | yes     | no    | the peer's close or its silence; input is thrown |
 */
export class Closer {
  requested = false;
  /** Set to end with a reset once the queue is flushed, so that the peer sees a failure. */
  resets = false;
  readonly #core: SessionCore<unknown, never>;
  #holds = 0;

  #output: 'open' | 'finishing' | 'flushing' | 'ended' = 'open';
  #lingeringSince: number | undefined;
  #bytesReadAtClose = 0;
  #deadline: SchedulerTimer | undefined;
  #linger: Timer | undefined;

  constructor(core: SessionCore<unknown, never>) {
    this.#core = core;
  }

  hold(): () => void {
    this.#holds++;
    return once(() => {
      this.#holds--;
      this.check();
    });
  }

  /** Goes on with whatever was waiting, once the work in progress is done. */
  check(): void {
    if (!this.requested && !this.#core.reader.endDelivered) return;
    this.#core.dispatcher.run(() => {
      if (this.requested) this.#advance();
      else this.#closeIfAnswered(false);
    });
  }

  close(): void {
    const core = this.#core;
    this.requested = true;
    this.#bytesReadAtClose = core.counters.bytesRead;
    const { closeTimeoutMs } = core.limits;
    this.#deadline = new SchedulerTimer(() => {
      this.expire(`${closeTimeoutMs} ms`, 'closeTimeoutMs');
    });
    this.#deadline.start(closeTimeoutMs);
    for (const stage of core.stagesFromTop()) stage.closing(core.error);
    this.#advance();
  }

  end(): void {
    if (this.#output !== 'open') return;
    this.#output = 'finishing';
    const stages = this.#core.stagesFromTop();
    const next = (): void => {
      const stage = stages.shift();
      if (stage) stage.finish(next);
      else this.#flush();
    };
    next();
  }

  /** Time is up. That is a failure unless everything was sent and the peer has been silent. */
  expire(limit: string, option: string): void {
    const core = this.#core;
    let problem: string;
    if (this.#holds > 0) problem = "a 'close' hold is still out";
    else if (this.#output === 'finishing') problem = 'a filter or a reply is still producing output';
    else if (this.#output !== 'ended') problem = `${core.writer.queuedBytes} bytes are unsent`;
    else if (this.#peerIsSending()) problem = 'the peer is still sending';
    else {
      core.terminate(undefined, true);
      return;
    }
    core.abort(
      new RxwireError('CLOSE_TIMEOUT', `The session did not close in ${limit}: ${problem}; ${option} sets this limit`),
    );
  }

  /** Somebody else will call `expire`. */
  dropDeadline(): void {
    this.#deadline?.cancel();
  }

  dispose(): void {
    this.#deadline?.cancel();
    this.#linger?.cancel();
  }

  /** The peer has finished. We close when all it sent has been through the pipeline, and nothing holds the close. */
  #closeIfAnswered(patienceOver: boolean): void {
    const { stages, counters } = this.#core;
    if (this.requested || this.#core.state === 'closed' || this.#holds > 0 || stages.some(({ backlog }) => backlog))
      return;
    if (patienceOver || stages.every(({ sawEnd }) => sawEnd)) {
      this.#linger?.cancel();
      this.#core.close();
      return;
    }
    const handled = () => counters.messagesRead + counters.messagesWritten;
    const before = handled();
    this.#linger?.cancel();
    this.#linger = after(STRAGGLER_MS, () => this.#closeIfAnswered(handled() === before));
  }

  #flush(): void {
    const core = this.#core;
    this.#output = 'flushing';
    core.writer.accepting = false;

    this.check();
    core.markQueue(() => {
      core.whenOpened(() => {
        this.#output = 'ended';
        if (this.resets) core.abort();
        else if (core.linkAlive) core.link.end(core.error);
        this.check();
      });
    });
  }

  #advance(): void {
    const core = this.#core;
    if (core.state === 'closed' || this.#holds > 0) return;
    this.end();
    if (!core.hasOpened && this.#output === 'flushing' && core.writer.queuedMessages === 0)
      core.terminate(undefined, true);
    if (this.#output !== 'ended') return;
    if (!core.linkAlive) core.terminate(undefined, true);
    else if (this.#lingeringSince === undefined) {
      this.#lingeringSince = now();
      this.#linger?.cancel();
      if (core.link.close) core.link.close();
      else
        this.#linger = after(LINGER_MS + core.counters.bytesWritten / SLOWEST_BYTES_A_MS, () => this.#checkSilence());
    }
  }

  #peerIsSending(): boolean {
    const { bytesRead, lastReadAt } = this.#core.counters;
    return bytesRead > this.#bytesReadAtClose && now() - lastReadAt < BUSY_LINGER_MS;
  }

  #checkSilence(): void {
    if (this.#peerIsSending()) this.#linger?.start(LINGER_MS);
    else this.#core.terminate(undefined, true);
  }
}
