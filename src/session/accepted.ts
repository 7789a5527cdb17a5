import type { Channel } from '../contracts/channel';
import type { Session } from '../contracts/events';
import type { Transport } from '../contracts/transport';
import { RxwireError } from '../errors';
import { clockInUse } from '../support/clock';
import { linkable, type Sink } from '../support/link';
import { after, atEndOfTick, type Timer } from '../support/time';
import { warnOnce } from '../support/warn-once';
import type { CoreOptions, SessionCore } from './core';
import { FullSession } from './full-session';

export interface AcceptOptions extends Pick<CoreOptions, 'limits' | 'dialled' | 'service'> {
  /** How long it waits for its one subscriber. */
  readonly subscribeTimeoutMs: number;
}

/** Later subscribers are completed instead, or `retry` would go on for ever. */
const MAX_REFUSALS = 20;
const CHANNEL = Symbol('channel');

/** The channel of a session as an acceptor gives it, also before it has a subscriber. */
export function channelOfAccepted(session: object): Channel<never> | undefined {
  return (session as { [CHANNEL]?: Channel<never> })[CHANNEL];
}

/** A session on a link that exists already. */
export class AcceptedSession<In, Out> {
  readonly #core: SessionCore;
  readonly #timeoutMs: number;
  #state = 'offering' as 'offering' | 'waiting' | 'taken';
  #timer: Timer | undefined;
  #refusals = 0;

  constructor(transport: Transport<In, Out>, options: AcceptOptions) {
    this.#core = new FullSession(transport, options);
    this.#timeoutMs = options.subscribeTimeoutMs;
  }

  get channel(): Channel<Out> {
    return this.#core.upper;
  }

  /**
   * Starts the link, and hands the session to `take`. Subscribing gives `created` at once. The rest follows when
   * `take` has returned, or else at the end of the tick, so that all who `share` the session are there for it.
   */
  offer(take: (session: Session<In, Out>) => void): void {
    const core = this.#core;
    core.start();
    take(Object.assign(this.#session(), { [CHANNEL]: core.upper }));
    if (this.#state === 'taken') {
      core.flow();
      return;
    }
    this.#state = 'waiting';
    const timer = (this.#timer = after(this.#timeoutMs, () => {
      const problem = `Nobody subscribed to the session in ${this.#timeoutMs} ms; subscribeTimeoutMs sets this limit`;
      core.life.abort(new RxwireError('SUBSCRIBE_TIMEOUT', problem), true);
    }));
    core.whenClosed(() => timer.cancel());
  }

  #session(): Session<In, Out> {
    const core = this.#core;
    return linkable((sink, lifetime) => {
      const state = this.#state;
      if (state === 'taken') {
        this.#refuse(sink);
        return;
      }
      this.#state = 'taken';
      this.#timer?.cancel();
      // It may have been made outside `TestScheduler.run`, and be used inside.
      core.counters.clock = clockInUse();
      core.attach(sink, lifetime);
      if (state === 'offering') return;
      if (core.link.defer) core.link.defer(() => core.flow());
      else atEndOfTick(() => core.flow());
    });
  }

  #refuse(sink: Sink<never>): void {
    if (++this.#refusals <= MAX_REFUSALS) {
      sink.error(
        new RxwireError('ALREADY_SUBSCRIBED', 'An accepted session takes one subscriber; use share() for more'),
      );
      return;
    }
    warnOnce(`An accepted session was subscribed to ${MAX_REFUSALS} times over; retry() is only for connectors`);
    sink.complete();
  }
}

/** The session of a link that exists already, and has no acceptor. */
export function singleSession<In, Out>(transport: Transport<In, Out>, options: AcceptOptions): Session<In, Out> {
  let session!: Session<In, Out>;
  new AcceptedSession(transport, options).offer((offered) => (session = offered));
  return session;
}
