import type { Observable } from 'rxjs';
import type { Channel } from '../contracts/channel';
import type { Filter, SessionEvent } from '../contracts/events';
import { RxwireError, toError } from '../errors';
import { portOf } from '../session/core';
import { dispatcher } from '../session/dispatcher';
import { Scope, link, linkable, type Inlet, type Lifetime, type Sink } from '../support/link';
import { keep } from '../support/loans';
import { nameOf } from '../support/named';
import { once } from '../support/once';
import { deliverFrom } from '../support/origin';
import { after } from '../support/time';
import { catchUpLater } from './catch-up';
import { Gap } from './gap';
import { Member, type Owner } from './member';
import { milestoneOf, withoutChannel, type Notice } from './notice';
import { Feed, Operators } from './operators';
import { Pipeline, finishInTurn } from './pipeline';
import type { Hooks, Lower } from './stage';

type Event = SessionEvent<unknown>;

/** A filter that runs `setup` on a stage of each session, as `viewOf` shows it. Plumbing has no `kind`. */
export function stageFilter<View>(
  viewOf: (stage: Member) => View,
  setup: (view: View) => Hooks,
  kind = '',
): Filter<unknown, unknown> {
  return (source) => {
    const name = nameOf(kind);
    return linkable((sink, lifetime) => {
      const router = new Router(name, viewOf, setup, sink);
      lifetime.add(router);
      if (!lifetime.closed) link(source, router, router.upstream);
    });
  };
}

/**
 * One subscription to a filter. It may see several sessions, in turn behind `retry` or at once behind `mergeAll`,
 * and gives each a stage of its own.
 */
class Router<View> implements Sink<Event>, Inlet, Owner {
  readonly name: string;
  readonly upstream = new Scope();
  /** Undefined once the subscriber has left. */
  sink: Sink<Event> | undefined;
  private operators: Operators | undefined = undefined;
  private readonly viewOf: (stage: Member) => View;
  private readonly makeHooks: (view: View) => Hooks;
  private current: Member | undefined = undefined;
  private others: Map<Channel<unknown>, Member> | undefined = undefined;
  /** How many events are being delivered, or wait for a task of their session. */
  private underWay = 0;
  /** The source's completion or error, until the events before it have gone up. */
  private ending: (() => void) | undefined = undefined;

  constructor(name: string, viewOf: (stage: Member) => View, makeHooks: (view: View) => Hooks, sink: Sink<Event>) {
    this.name = name;
    this.viewOf = viewOf;
    this.makeHooks = makeHooks;
    this.sink = sink;
  }

  get inlet(): Inlet {
    return this;
  }

  subscribeTo<T>(source: Observable<T>, sink: Sink<T>, lifetime: Lifetime): void {
    (this.operators ??= new Operators()).subscribe(source, sink, this, lifetime);
  }

  expect(port: object, sink: object): void {
    const lower = port as Lower;
    const stage = this.find(lower.upper) ?? this.add(lower);
    if (sink === this && lower instanceof Member) lower.next = stage;
    if (sink instanceof Feed && stage?.gap) stage.gap.feed = sink;
  }

  setup(stage: Member): Hooks {
    const hooks = this.makeHooks(this.viewOf(stage));
    stage.counted = Pipeline.of(stage.session).wouldCount(stage, stage.isJoint || 'message' in hooks);
    return hooks;
  }

  forget(stage: Member): void {
    if (this.current === stage) this.current = undefined;
    this.others?.delete(stage.channel);
    if (this.ending) stage.session.run(() => this.end());
  }

  next(event: Event): void {
    this.route(event.channel, event);
  }

  skip(event: Event): void {
    if (event.type !== 'messageReceived' && milestoneOf(event, undefined))
      this.route(event.channel, withoutChannel(event));
    else if (this.operators) this.operators.arrivals++;
  }

  error(error: unknown): void {
    this.ending ??= () => this.sink?.error(error);
    this.end();
  }

  complete(): void {
    this.ending ??= () => this.sink?.complete();
    this.end();
  }

  unsubscribe(): void {
    const { stages } = this;
    const unfinished = stages.filter(({ hooks, session }) => hooks.finishOnUnsubscribe && session.life.link === 'up');
    let left = unfinished.length;
    const stop = once(() =>
      dispatcher.inline(() => {
        this.upstream.unsubscribe();
        for (const stage of stages) stage.dispose();
      }),
    );
    this.sink = this.ending = undefined;
    for (const stage of stages) stage.mute();
    if (left === 0) stop();
    for (const stage of unfinished) {
      const { life, limits } = stage.session;
      const deadline = after(limits.closeTimeoutMs, () => life.expire());
      finishInTurn(
        () => [stage],
        () => {
          deadline.cancel();
          if (--left === 0) stop();
        },
      );
    }
  }

  private get stages(): Member[] {
    return [...(this.others?.values() ?? []), ...(this.current ? [this.current] : [])];
  }

  /** An event that an operator has delayed waits for a task of its own session. */
  private route(channel: Channel<unknown>, notice: Notice): void {
    const stage = this.find(channel) ?? this.join(channel, notice);
    if (stage === undefined) return;
    if (this.operators !== undefined) this.operators.arrivals++;
    const inTurn = dispatcher.current === stage.session;
    if (this.underWay++ === 0 && inTurn) this.deliver(stage, notice);
    else this.postpone(stage, notice, inTurn);
  }

  private postpone(stage: Member, notice: Notice, inTurn: boolean): void {
    if (!inTurn) stage.gap?.cameLate();
    if (notice.type === 'messageReceived') keep(notice.message);
    stage.session.run(() => {
      if (stage.due) catchUpLater(stage.session);
      const heir = stage.disposed ? (this.find(stage.channel) ?? this.join(stage.channel, notice)) : stage;
      deliverFrom(stage.lower, () => this.deliver(heir, notice));
    });
  }

  private deliver(stage: Member | undefined, notice: Notice): void {
    const joining = stage?.started === false;
    try {
      stage?.receive(notice);
    } finally {
      this.underWay--;
    }
    if (joining && stage.due) catchUpLater(stage.session);
    if (this.ending) this.end();
  }

  /** A stage hears of its session's close before the end, though it may have to wait for a tunnel beneath it. */
  private end(): void {
    if (this.underWay > 0 || !this.ending) return;
    const closed = this.stages.filter(({ channel }) => channel.state === 'closed');
    this.underWay++;
    for (const stage of closed) dispatcher.inline(() => stage.catchUp(true), stage.session);
    this.underWay--;
    const { ending } = this;
    if (closed.some(({ disposed, started }) => started && !disposed)) return;
    this.ending = undefined;
    (ending as (() => void) | undefined)?.();
  }

  private find(channel: Channel<unknown>): Member | undefined {
    const { current } = this;
    return current !== undefined && current.channel === channel ? current : this.others?.get(channel);
  }

  /** For a session that was not expected, as behind `share`. */
  private join(channel: Channel<unknown>, notice: Notice): Member | undefined {
    let lower: Lower;
    try {
      lower = portOf(channel);
    } catch (error) {
      const problem = `${toError(error).message}; filters go inside serve() and before messages()`;
      if (this.sink?.stray) this.sink.stray(notice);
      else this.sink?.error(new RxwireError('INVALID_STATE', problem));
      return undefined;
    }
    const stage = this.add(lower);
    if (stage?.gap && dispatcher.current === lower.session)
      stage.gap.skipped = lower.emitted - Number(notice.type === 'messageReceived');
    return stage;
  }

  private add(lower: Lower): Member | undefined {
    if (!this.sink) return undefined;
    const stage = new Member(lower, this);
    if (this.operators) stage.gap = new Gap(stage, this.operators);
    if (this.current) (this.others ??= new Map()).set(stage.channel, stage);
    else this.current = stage;
    Pipeline.of(stage.session).add(stage);
    return stage;
  }
}
