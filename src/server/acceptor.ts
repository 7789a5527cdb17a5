import { Observable, type Subscriber } from 'rxjs';
import type { Address, Channel, Service, TransportInfo } from '../contracts/channel';
import type { Session } from '../contracts/events';
import { formatAddress } from '../contracts/format-address';
import {
  ACCEPTOR_RULES,
  SESSION_RULES,
  limitsOf,
  type AcceptorOptions,
  type Limits,
} from '../contracts/session-options';
import type { ServiceStats } from '../contracts/stats';
import type { Transport } from '../contracts/transport';
import { escapeText } from '../errors';
import { AcceptedSession } from '../session/accepted';
import { endSession, factsOf, whenClosed, type SessionFacts } from '../session/control';
import { Tally } from '../session/tally';
import { wallTime } from '../support/clock';
import { onAbort } from '../support/on-abort';
import { DELAY, checkOptions, knownOptions, type RulesOf } from '../support/options';
import { warn } from '../support/warn-once';
import { Refusals } from './refusals';

/** What a {@link Listener} reports to. */
export interface ListenerHost<In, Out> {
  /** Everything is bound. This comes before the first `accepted`. */
  listening(addresses: readonly Address[], transport: TransportInfo): void;
  /** Binding failed, which errors the acceptor. */
  failed(error: unknown): void;
  /** Whether a new link would be taken. */
  readonly hasRoom: boolean;
  /** Makes a session of a new link, and returns its channel. Without room, the link is aborted unstarted. */
  accepted(transport: Transport<In, Out>): Channel<Out> | undefined;
  /**
   * A link was turned away or lost before it became a session. The first time that a `reason` is given, it is
   * printed as a warning; so is the first refusal for want of room.
   */
  refused(reason?: string): void;
}

/** Binds, and returns what stops accepting. If that returns a promise, `shutdown` waits for it. */
export type Listener<In, Out> = (host: ListenerHost<In, Out>) => () => void | Promise<void>;

/** Makes an acceptor for a transport of your own: subscribing calls `listen`, and unsubscribing stops it. */
export function createAcceptor<In, Out>(
  listen: Listener<In, Out>,
  options: AcceptorOptions = {},
): Observable<Session<In, Out>> {
  const known = knownOptions('createAcceptor', options, { ...SESSION_RULES, ...ACCEPTOR_RULES });
  return acceptor('createAcceptor', known, {}, listen);
}

export function acceptor<In, Out, Options extends AcceptorOptions>(
  caller: string,
  options: Options,
  rules: NoInfer<RulesOf<Options, AcceptorOptions>>,
  listen: Listener<In, Out>,
): Observable<Session<In, Out>> {
  const limits = limitsOf(caller, options, true, { ...ACCEPTOR_RULES, ...rules });
  return new Observable((subscriber) => {
    if (options.signal?.aborted) subscriber.complete();
    else new Binding(subscriber, options, limits).bind(listen);
  });
}

/** One subscription to an acceptor, and the sessions that it has made. */
class Binding<In, Out> implements ListenerHost<In, Out> {
  readonly #subscriber: Subscriber<Session<In, Out>>;
  readonly #options: AcceptorOptions;
  readonly #limits: Limits;
  readonly #live = new Map<SessionFacts, Channel<Out>>();
  readonly #tally = new Tally();
  readonly #counts = { largestSessions: 0, cumulativeSessions: 0, refusedSessions: 0 };
  readonly #refusals = new Refusals();
  #hasBeenFull = false;
  #service: Service | undefined;
  #accepting = true;
  #stopListener: (() => void | Promise<void>) | undefined;
  #unbound: void | Promise<void> = undefined;
  #whenEmpty: (() => void)[] = [];

  constructor(subscriber: Subscriber<Session<In, Out>>, options: AcceptorOptions, limits: Limits) {
    this.#subscriber = subscriber;
    this.#options = options;
    this.#limits = limits;
  }

  get hasRoom(): boolean {
    return this.#accepting && this.#live.size < (this.#options.maxSessions ?? 100_000);
  }

  bind(listen: Listener<In, Out>): void {
    this.#subscriber.add(onAbort(this.#options.signal, () => void this.#shutdown()));
    this.#subscriber.add(() => this.#unbind());
    this.#stopListener = listen(this);
    if (!this.#accepting) this.#unbind();
  }

  listening(addresses: readonly Address[], transport: TransportInfo): void {
    if (!this.#accepting) return;
    const state = () => (this.#accepting ? 'active' : this.#live.size > 0 ? 'closing' : 'closed');
    const channels = () => [...this.#live.values()];
    const stats = (): ServiceStats => ({
      ...this.#tally.snapshot(this.#live.keys()),
      ...this.#counts,
      currentSessions: this.#live.size,
    });
    this.#service = {
      address: addresses[0],
      addresses,
      transport,
      activatedAt: wallTime(),
      get state() {
        return state();
      },
      get channels() {
        return channels();
      },
      get stats() {
        return stats();
      },
      shutdown: (options = {}) => {
        checkOptions('shutdown', options, { graceMs: DELAY });
        return this.#shutdown(options.graceMs);
      },
    };
    try {
      this.#options.onListening?.(this.#service);
    } catch (error) {
      this.failed(error);
    }
  }

  failed(error: unknown): void {
    this.#subscriber.error(error);
  }

  refused(reason?: string): void {
    this.#counts.refusedSessions++;
    if (!this.#accepting) return;
    const who = () => `The acceptor on ${formatAddress(this.#service?.address)}`;
    if (typeof reason === 'string') this.#refusals.tell(`${who()} refused a peer: ${escapeText(reason)}`);
    else if (!this.hasRoom && !this.#hasBeenFull) {
      this.#hasBeenFull = true;
      const cure = this.#service?.transport.name === 'udp' ? '; with perPeer: false, one session takes all peers' : '';
      warn(`${who()} is refusing peers, since it has ${this.#live.size} sessions; maxSessions sets this limit${cure}`);
    }
  }

  accepted(transport: Transport<In, Out>): Channel<Out> | undefined {
    if (!this.hasRoom) {
      this.refused();
      transport.abort(true);
      return undefined;
    }
    const limits = this.#limits;
    const { subscribeTimeoutMs = Math.min(10_000, limits.closeTimeoutMs) } = this.#options;
    const accepted = new AcceptedSession(transport, {
      limits,
      dialled: false,
      service: this.#service,
      subscribeTimeoutMs,
    });
    const { channel } = accepted;
    this.#live.set(factsOf(channel), channel);
    this.#counts.cumulativeSessions++;
    this.#counts.largestSessions = Math.max(this.#counts.largestSessions, this.#live.size);
    whenClosed(channel, this.#forget);
    accepted.offer((session) => this.#subscriber.next(session));
    return channel;
  }

  readonly #forget = (session: SessionFacts): void => {
    this.#live.delete(session);
    this.#tally.left(session);
    if (this.#live.size === 0) for (const task of this.#whenEmpty.splice(0)) task();
  };

  #unbind(): void {
    this.#accepting = false;
    const stop = this.#stopListener;
    this.#stopListener = undefined;
    if (stop) this.#unbound = stop();
  }

  async #shutdown(graceMs = this.#limits.closeTimeoutMs): Promise<void> {
    this.#unbind();
    await new Promise<void>((resolve) => {
      const done = () => {
        this.#subscriber.complete();
        resolve();
      };
      if (this.#live.size === 0) done();
      else this.#whenEmpty.push(done);
      for (const channel of [...this.#live.values()]) endSession(channel, { graceMs });
    });
    await this.#unbound;
  }
}
