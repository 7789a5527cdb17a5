import type { Channel } from '../contracts/channel';
import type { Filter, SessionEvent, SessionSignal } from '../contracts/events';
import type { FilterSetup } from '../contracts/filter';
import { Scope, link, linkable, type Sink } from '../support/link';
import { once } from '../support/once';
import { Stage } from './stage';
import { after } from '../support/time';

/**
 * Makes a filter from hooks. `setup` runs once for each session, so what it makes is that session's own state.
 * The plumbing is done for you: the wrapped channel, holds, ordering, and errors thrown by hooks.
 *
 * @example
 * ```ts
 * const shouting = defineFilter<string, string>((context) => ({
 *   message: (line) => context.emit(line.toLowerCase()),
 *   write: (line) => context.write(line.toUpperCase()),
 * }));
 * ```
 */
export function defineFilter<In, Out, NextIn = In, NextOut = Out>(
  setup: FilterSetup<In, Out, NextIn, NextOut>,
): Filter<In, Out, NextIn, NextOut> {
  return (source) =>
    linkable((sink, lifetime) => {
      const router = new Router(setup, sink);
      lifetime.add(router);
      if (!lifetime.closed) link(source, router, router.upstream);
    });
}

/**
 * One subscription to a filter. It may see several sessions, in turn behind `retry` or at once behind `mergeAll`,
 * and gives each a stage of its own.
 */
class Router<In, Out, NextIn, NextOut> implements Sink<SessionEvent<In, Out>> {
  readonly upstream = new Scope();
  private readonly setup: FilterSetup<In, Out, NextIn, NextOut>;
  private readonly sink: Sink<SessionEvent<NextIn, NextOut>>;
  private current: Stage<In, Out, NextIn, NextOut> | undefined = undefined;
  private others: Map<Channel<Out>, Stage<In, Out, NextIn, NextOut>> | undefined = undefined;
  private over = false;

  constructor(setup: FilterSetup<In, Out, NextIn, NextOut>, sink: Sink<SessionEvent<NextIn, NextOut>>) {
    this.setup = setup;
    this.sink = sink;
  }

  next(event: SessionEvent<In, Out>): void {
    const { current } = this;
    const stage = current !== undefined && current.channel === event.channel ? current : this.stageOf(event.channel);
    if (event.type === 'messageReceived') stage?.receiveMessage(event);
    else if (stage) this.signal(stage, event);
  }

  private signal(stage: Stage<In, Out, NextIn, NextOut>, event: SessionEvent<In, Out> & SessionSignal): void {
    stage.receiveSignal(event);
    if (event.type !== 'closed') return;
    stage.dispose();
    if (this.current === stage) this.current = undefined;
    this.others?.delete(event.channel);
  }

  error(error: unknown): void {
    if (!this.over) this.sink.error(error);
  }

  complete(): void {
    if (!this.over) this.sink.complete();
  }

  unsubscribe(): void {
    this.over = true;
    const stages = [...(this.others?.values() ?? []), ...(this.current ? [this.current] : [])];
    const unfinished = stages.filter(
      ({ hooks, core }) => hooks.finishOnUnsubscribe && core.hasOpened && core.linkAlive,
    );
    const stop = once(() => {
      this.current = this.others = undefined;
      for (const stage of stages) stage.mute();
      this.upstream.unsubscribe();
      for (const stage of stages) stage.dispose();
    });
    let left = unfinished.length;
    if (left === 0) stop();
    for (const stage of unfinished) {
      stage.mute();
      const { core } = stage;
      const deadline = after(core.limits.closeTimeoutMs, () => {
        core.closer.expire(`${core.limits.closeTimeoutMs} ms`, 'closeTimeoutMs');
      });
      stage.finish(() => {
        deadline.cancel();
        if (--left === 0) stop();
      });
    }
  }

  private stageOf(channel: Channel<Out>): Stage<In, Out, NextIn, NextOut> | undefined {
    const known = this.others?.get(channel);
    if (!known && this.over) return undefined;
    let stage: Stage<In, Out, NextIn, NextOut>;
    try {
      stage = known ?? new Stage(channel, this.sink);
    } catch (error) {
      this.error(error);
      return undefined;
    }
    this.others?.delete(channel);
    if (this.current) (this.others ??= new Map()).set(this.current.channel, this.current);
    this.current = stage;
    if (known) return stage;
    stage.start(this.setup);
    for (const other of stage.core.stages) if (other instanceof Stage) other.shortcut(this, stage);
    return stage;
  }
}
