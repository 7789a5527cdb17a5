import type { Filter } from '../contracts/events';
import type { FilterContext, Timer } from '../contracts/filter';
import { RxwireError } from '../errors';
import { builtIn } from '../pipeline/define-filter';
import {
  ANYTHING,
  DURATION,
  FUNCTION,
  checkOptions,
  checkSomeOptions,
  invalidOption,
  oneOf,
  required,
} from '../support/options';

/** The asking half of {@link keepAlive}. */
export interface PingOptions<In, Out> {
  /** A ping is sent after this much silence. */
  intervalMs: number;
  /** Which silence: nothing received (`'reader'`, the default), nothing sent (`'writer'`), or `'either'` of those. */
  idle?: 'reader' | 'writer' | 'either';
  /** The session is aborted with KEEP_ALIVE_TIMEOUT if nothing arrives this long after a ping. */
  timeoutMs: number;
  ping: Out;
  isPong: (message: In) => boolean;
}

/** The answering half of {@link keepAlive}. */
export interface PongOptions<In, Out> {
  isPing: (message: In) => boolean;
  pong: Out;
}

/**
 * Sends pings, answers them, or both. Pings and pongs go no further up. Any received byte shows that the peer is
 * alive, and the timeout does not run while reads are held or we keep the ping back ourselves.
 *
 * @example
 * ```ts
 * session.pipe(lines(), keepAlive({ intervalMs: 5000, timeoutMs: 2000, ping: 'PING', isPong: (line) => line === 'PONG' }));
 * ```
 */
export function keepAlive<In, Out>(
  options:
    | PingOptions<In, NoInfer<Out>>
    | PongOptions<In, NoInfer<Out>>
    | (PingOptions<In, NoInfer<Out>> & PongOptions<In, NoInfer<Out>>),
): Filter<In, Out> {
  const ASK = {
    intervalMs: required(DURATION),
    timeoutMs: required(DURATION),
    ping: required(ANYTHING),
    isPong: required(FUNCTION),
    idle: oneOf('reader', 'writer', 'either'),
  };
  const ANSWER = { isPing: required(FUNCTION), pong: required(ANYTHING) };
  checkSomeOptions('keepAlive', options, {});
  const [asks, answers] = [ASK, ANSWER].map((rules) => Object.keys(rules).some((name) => name in options));
  if (!asks && !answers)
    throw invalidOption('keepAlive', 'give intervalMs, timeoutMs, ping and isPong, or isPing and pong, or all');
  checkOptions('keepAlive', options, { ...(asks && ASK), ...(answers && ANSWER) });
  const ask = asks ? (options as PingOptions<In, Out>) : undefined;
  const answer = answers ? (options as PongOptions<In, Out>) : undefined;

  return builtIn<In, Out>('keepAlive', (context) => {
    const pinger = ask && new Pinger(context, ask);
    return {
      verbatim: true,
      message(message) {
        if (answer?.isPing(message)) context.channel.write(answer.pong);
        else if (!ask?.isPong(message)) context.emit(message);
      },
      event() {
        if (context.channel.state === 'open') pinger?.start();
      },
      // A ping to a peer that has left brings a reset, and with it the loss of the messages that still wait.
      peerEnded: () => pinger?.stop(),
      inputClosed(done) {
        pinger?.stop();
        done();
      },
      closing: () => pinger?.stop(),
    };
  });
}

class Pinger<Out> {
  readonly #context: FilterContext<Out, never>;
  readonly #options: PingOptions<never, Out>;
  readonly #timer: Timer;
  #started = false;
  #pingedAt = 0;
  /** The oldest ping that nothing has followed. */
  #unanswered: { at: number; bytesRead: number; sent: boolean } | undefined;

  constructor(context: FilterContext<Out, never>, options: PingOptions<never, Out>) {
    this.#context = context;
    this.#options = options;
    this.#timer = context.timer(() => this.#check());
  }

  start(): void {
    if (this.#started) return;
    this.#started = true;
    this.#pingedAt = this.#context.now();
    this.#timer.start(this.#options.intervalMs);
  }

  stop(): void {
    this.#started = true;
    this.#timer.cancel();
  }

  #check(): void {
    const { intervalMs, timeoutMs } = this.#options;
    const { channel } = this.#context;
    const { bytesRead } = channel.stats;
    const lastReadAt = this.#context.activeAt('reads');
    const time = this.#timer.ranOutAt;
    if (this.#unanswered && (bytesRead > this.#unanswered.bytesRead || lastReadAt > this.#unanswered.at))
      this.#unanswered = undefined;
    if (this.#deadline() <= time) {
      channel.abort(
        new RxwireError(
          'KEEP_ALIVE_TIMEOUT',
          `The peer did not answer a ping in ${timeoutMs} ms; timeoutMs sets this limit`,
        ),
      );
      return;
    }
    // While we hold reads we cannot answer the peer's pings, so ours go on to show that we are alive.
    const mayAsk = !this.#unanswered || this.#context.waitingSince('reads') >= time;
    if (this.#pingDueAt(mayAsk) <= time) this.#ping(bytesRead);
    const untilPing = Math.min(...[true, false].map((asks) => this.#pingDueAt(asks) - time).filter((ms) => ms > 0));
    this.#timer.start(Math.min(untilPing, intervalMs, this.#deadline() - time));
  }

  /** A ping for our own silence is due even while an earlier one is unanswered, since the peer is counting. */
  #pingDueAt(mayAsk: boolean): number {
    const { intervalMs, idle = 'reader' } = this.#options;
    const read = idle !== 'writer' && mayAsk ? this.#context.activeAt('reads') : Infinity;
    const written = idle === 'reader' ? Infinity : this.#context.activeAt('writes');
    return Math.max(Math.min(read, written), this.#pingedAt) + intervalMs;
  }

  #ping(bytesRead: number): void {
    const { channel } = this.#context;
    this.#pingedAt = this.#context.now();
    channel.write(this.#options.ping);
    if (this.#unanswered) return;
    const ping = (this.#unanswered = { at: this.#pingedAt, bytesRead, sent: false as boolean });
    const complete = () => {
      ping.sent = true;
      ping.at = this.#context.now();
    };
    channel.flushed().subscribe({ complete, error: () => undefined });
  }

  #deadline(): number {
    if (!this.#unanswered) return Infinity;
    const { at, sent } = this.#unanswered;
    // A ping that waits behind bytes that are moving, or in a hold or a rate limit of ours, is not late yet.
    const progressAt = sent ? at : this.#context.waitingSince('writes');
    return Math.max(at, progressAt, this.#context.waitingSince('reads')) + this.#options.timeoutMs;
  }
}
