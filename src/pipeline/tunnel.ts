import { identity } from 'rxjs';
import type { Attributes } from '../contracts/attributes';
import type { Channel } from '../contracts/channel';
import type { Filter, SessionEvent } from '../contracts/events';
import type { FilterContext, FilterHooks } from '../contracts/filter';
import type { Transport } from '../contracts/transport';
import { toError } from '../errors';
import { readWhileUnwritable } from '../session/control';
import { FullSession } from '../session/full-session';
import { MILESTONES } from '../session/milestones';
import { Scope, link, linkable, type Sink } from '../support/link';
import { currentLabel, withLabel } from '../support/named';
import { Context } from './context';
import type { Member } from './member';
import { withoutChannel } from './notice';
import { stageFilter } from './router';
import type { Hooks } from './stage';

/** A transport that runs on another session, through the hooks of a filter on that. */
export interface Tunnel<In, Out, NextIn, NextOut> extends Transport<NextIn, NextOut> {
  readonly hooks: FilterHooks<In, Out, Out>;
  /** Gives it the channel of the session that runs on it, before `start`. */
  carry(channel: Channel<NextOut>): void;
}

/**
 * A filter that runs a session of its own through each session: with its own queue, statistics and opening, but
 * the same id and attributes. The Observable ends when both sessions have.
 */
export function tunnelled<In, Out, NextIn, NextOut>(
  kind: string,
  open: (context: FilterContext<Out, In>) => Tunnel<In, Out, NextIn, NextOut>,
): Filter<In, Out, NextIn, NextOut> {
  const untyped = open as (context: Context) => Tunnel<unknown, unknown, unknown, unknown>;
  const filter: Filter<unknown, unknown> = (source) => {
    const label = currentLabel();
    return linkable((sink, lifetime) => {
      const tunnels = new Tunnels(sink);
      lifetime.add(tunnels);
      const carrier = stageFilter(identity<Member>, (stage) => tunnels.add(stage, untyped(new Context(stage))), kind);
      link(
        withLabel(label, () => carrier(source)),
        tunnels,
        tunnels.upstream,
      );
    });
  };
  return filter as Filter<In, Out, NextIn, NextOut>;
}

class TunnelledSession extends FullSession {
  override readonly lower: Member;

  constructor(tunnel: Transport<unknown, unknown>, lower: Member) {
    const { limits, dialled, service, signal, id, reporter, tap } = lower.session;
    super(tunnel, { limits, dialled, service, signal, id });
    this.lower = lower;
    this.reporter = reporter;
    this.tap = tap;
  }

  override get attributes(): Attributes {
    return this.lower.session.attributes;
  }
}

/** The tunnelled sessions of one subscription. */
class Tunnels implements Sink<unknown> {
  readonly upstream = new Scope();
  readonly #sink: Sink<SessionEvent<unknown>>;
  /** Each stays until it has closed, and its subscriber has been told or has left. */
  readonly #live = new Map<FullSession, Scope>();
  #lastError: unknown;
  /** What to do when none is left. */
  #afterwards: (() => void) | undefined;

  constructor(sink: Sink<SessionEvent<unknown>>) {
    this.#sink = sink;
  }

  add(stage: Member, tunnel: Tunnel<unknown, unknown, unknown, unknown>): Hooks {
    const outer = stage.session;
    const inner = new TunnelledSession(tunnel, stage);
    const subscription = new Scope();
    const forget = () => {
      if (subscription.closed && inner.life.state === 'closed' && this.#live.delete(inner)) this.#settle();
    };
    const over = (error?: unknown) => {
      this.#lastError = error;
      subscription.unsubscribe();
    };
    this.#live.set(inner, subscription);
    subscription.add(forget);
    inner.whenClosed(() => outer.life.close(inner.life.outcome?.error));
    inner.whenClosed(forget);
    readWhileUnwritable(stage.channel);
    tunnel.carry(inner.upper);
    inner.start();
    const sink = this.#sink;
    inner.attach({ next: sink.next.bind(sink), error: over, complete: over, inlet: sink.inlet }, subscription);
    inner.flow();
    return {
      ...tunnel.hooks,
      tunnelled: inner,
      // An end that was asked for before the tunnel came is the tunnelled session's, which needs ours while it lives.
      finish(done) {
        if (!inner.accepting || inner.life.state === 'closed' || outer.life.state === 'closing') done();
        else {
          inner.whenClosed(done);
          inner.life.end();
        }
      },
      event(event) {
        if (event.type === 'messageReceived' || event.type === 'writabilityChanged' || MILESTONES[event.type])
          tunnel.hooks.event?.(event);
        else inner.announce(withoutChannel(event));
      },
    };
  }

  next(): void {
    // The subscriber gets the events of the tunnelled sessions instead.
  }

  error(error: unknown): void {
    for (const inner of [...this.#live.keys()]) inner.closed(toError(error));
    this.#afterwards ??= () => this.#sink.error(error);
    this.#settle();
  }

  complete(): void {
    this.#afterwards ??= () => (this.#lastError ? this.#sink.error(this.#lastError) : this.#sink.complete());
    this.#settle();
  }

  unsubscribe(): void {
    this.#afterwards = () => this.upstream.unsubscribe();
    for (const subscription of [...this.#live.values()]) subscription.unsubscribe();
    this.#settle();
  }

  #settle(): void {
    if (this.#live.size === 0) this.#afterwards?.();
  }
}
