import { Subscription } from 'rxjs';
import { RxwireError, toError } from '../errors';
import type { Channel } from '../contracts/channel';
import type { SessionCore } from '../session/core';
import type { Filter } from '../contracts/events';
import { Joint, type AnyEvent } from './joint';
import { link, linkable, type Sink } from '../support/link';
import { once } from '../support/once';
import { PortChannel, coreOf, type Port } from '../session/port';
import { Stage } from './stage';

export type UntypedFilter = Filter<unknown, unknown>;
type AnyStage = Stage<unknown, unknown, unknown, unknown>;

/** One filter in a live chain. */
export class Entry {
  readonly lifetime = new Subscription();
  /** Unsubscribed by the filter when it has finished. */
  readonly detached = new Subscription();
  readonly joint: Joint;
  input: Sink<AnyEvent> | undefined;
  output: Channel<unknown> | undefined;
  inputEnded = false;
  outputEnded = false;
  /** Set once it is being removed: where its last messages go, and what to call after them. */
  leaving: { heir: Entry | undefined; drained: () => void } | undefined;

  constructor(
    readonly name: string,
    readonly filter: UntypedFilter,
    channel: Channel<unknown>,
  ) {
    this.joint = new Joint(channel, (event) => {
      this.inputEnded ||= event.type === 'inputClosed';
      this.input?.next(event);
    });
  }
}

/**
 * Filters that come and go on one running session.
 *
 * A removed filter stays in `entries` until it has passed on its last messages and finished its output. Meanwhile
 * its joint keeps its unread bytes and all later input, and the joint above keeps later writes, so order holds in
 * both directions.
 */
export class LiveChain {
  readonly core: SessionCore<unknown, never>;
  readonly #source: Channel<unknown>;
  readonly #sink: Sink<AnyEvent>;
  readonly #top: Joint;
  readonly #entries: Entry[] = [];
  /** Removed filters finish one at a time, since one may write through the next. */
  readonly #finishing: (() => void)[] = [];
  #stopped = false;

  constructor(source: Channel<unknown>, sink: Sink<AnyEvent>) {
    this.core = coreOf(source);
    this.#source = source;
    this.#sink = sink;
    this.#top = new Joint(source, (event) => {
      if (!this.#stopped) sink.next(event);
    });
  }

  /** From the transport up. */
  get active(): Entry[] {
    return this.#entries.filter(({ leaving }) => !leaving);
  }

  owns(port: Port<never>): boolean {
    return port === this.#top.stage || this.#entries.some(({ joint }) => joint.stage === port);
  }

  receive(event: AnyEvent): void {
    this.#jointAbove(undefined).receive(event);
  }

  /** Adds a filter beneath `above`, or at the top. Input that has not passed that place goes through it. */
  insert(name: string, filter: UntypedFilter, above: Entry | undefined): void {
    this.core.dispatcher.inline(() => {
      const entry = this.#add(name, filter, above ? this.#entries.indexOf(above) : this.#entries.length);
      entry.joint.preload(above ? this.#takeUnread(above) : [], (above?.joint ?? this.#top).stage.takeWaiting());
    });
  }

  /** Removes `old`, and puts `replacement` in its place if there is one. */
  remove(old: Entry, replacement?: { name: string; filter: UntypedFilter }): void {
    this.core.dispatcher.inline(() => {
      let waitingFor = 2;
      const step = () => {
        if (--waitingFor === 0) this.core.dispatcher.run(() => this.#splice(old));
      };
      const stages = this.#stagesOf(old);
      const drained = once(step);
      old.leaving = { heir: this.#activeAbove(old), drained };
      try {
        if (replacement) this.#add(replacement.name, replacement.filter, this.#entries.indexOf(old) + 1);
      } catch (error) {
        old.leaving = undefined;
        throw error;
      }
      for (const stage of stages) stage.removed = true;
      old.joint.stage.holdReads();
      const unfinishedEnd = old.inputEnded && !old.outputEnded ? [{ type: 'inputClosed' } as const] : [];
      old.joint.preload(this.#takeUnread(old), [...old.joint.stage.takeWaiting(), ...unfinishedEnd]);
      const openGate = (this.#activeAbove(old)?.joint ?? this.#top).gateWrites();
      this.#relink();

      // An end of input that only this filter sees comes out behind everything it still has.
      if (old.outputEnded) drained();
      else if (!old.inputEnded)
        this.core.dispatcher.run(() => old.input?.next({ type: 'inputClosed', channel: old.joint.stage.upper }));
      this.#finish(stages, () => {
        openGate();
        step();
      });
    });
  }

  /** Unsubscribes from the filters, top down, each once the one above has finished. */
  stop(done: () => void): void {
    this.#stopped = true;
    const entries = [...this.#entries];
    const next = (): void => {
      const entry = entries.pop();
      if (entry) {
        entry.detached.add(next);
        entry.lifetime.unsubscribe();
        return;
      }
      done();
      for (const { stage } of [this.#top, ...this.#entries.map(({ joint }) => joint)]) stage.dispose();
    };
    next();
  }

  #add(name: string, filter: UntypedFilter, index: number): Entry {
    const entry = new Entry(name, filter, this.#channelBeneath(index));
    const input = linkable<AnyEvent>((sink, lifetime) => {
      entry.input = sink;
      lifetime.add(entry.detached);
    });
    this.#entries.splice(index, 0, entry);
    const { seen } = this.#jointAbove(entry);
    try {
      const next = (event: AnyEvent) => this.#route(entry, event);
      const error = (thrown: unknown) => {
        if (entry.output && !this.#stopped) this.#sink.error(thrown);
      };
      link(filter(input), { next, error, complete: () => this.#source.close() }, entry.lifetime);
      entry.joint.receive({ type: 'created', channel: this.#source });
      if (!entry.output)
        throw new RxwireError('INVALID_STATE', `The filter "${name}" must pass on the created event at once`);
    } catch (error) {
      this.#discard(entry);
      throw error;
    }
    this.#relink();
    if (seen.has('opened')) entry.joint.receive({ type: 'opened', channel: this.#source });
    return entry;
  }

  #route(from: Entry, event: AnyEvent): void {
    const { leaving } = from;
    if (event.type === 'created') from.output = event.channel;
    else if (event.type === 'inputClosed' && leaving) leaving.drained();
    else if (leaving && (event.type === 'messageReceived' || event.type === 'exceptionCaught')) {
      let { heir } = leaving;
      while (heir?.leaving) heir = heir.leaving.heir;
      (heir?.joint ?? this.#top).receive(event);
    } else {
      from.outputEnded ||= event.type === 'inputClosed';
      this.#jointAbove(from).receive(event);
    }
  }

  /** Lets the top emit `created`, once the first filters are in place. */
  open(): void {
    this.#top.receive({ type: 'created', channel: this.#source });
  }

  #finish(stages: AnyStage[], done: () => void): void {
    const next = (): void => {
      const stage = stages.shift();
      if (stage) {
        stage.finish(next);
        return;
      }
      done();
      this.#finishing.shift();
      this.#finishing.at(0)?.();
    };
    if (this.#finishing.push(next) === 1) next();
  }

  #splice(old: Entry): void {
    if (this.#stopped) return;
    this.#jointAbove(old).preload([], old.joint.stage.takeWaiting());
    this.#discard(old);
  }

  #discard(entry: Entry): void {
    this.#entries.splice(this.#entries.indexOf(entry), 1);
    entry.lifetime.unsubscribe();
    entry.joint.stage.dispose();
  }

  #takeUnread(entry: Entry): unknown[] {
    return this.#stagesOf(entry).flatMap(({ hooks }) => hooks.takeUnread?.() ?? []);
  }

  /** The stages that `entry`'s filter made, top first. */
  #stagesOf(entry: Entry): AnyStage[] {
    const ports = new Set<unknown>([entry.joint.stage]);
    let port: Port<never> | undefined = entry.output && PortChannel.portOf(entry.output);
    for (; port && port !== entry.joint.stage; port = port.lower) ports.add(port);
    const stages = this.core.stagesFromTop().filter((stage): stage is AnyStage => stage instanceof Stage);
    return stages.filter((stage) => ports.has(stage.lower) && !this.owns(stage));
  }

  #relink(): void {
    this.#entries.forEach(({ leaving, joint }, index) => {
      if (!leaving) joint.stage.moveTo(this.#channelBeneath(index));
    });
    this.#top.stage.moveTo(this.#channelBeneath(this.#entries.length));
  }

  #channelBeneath(index: number): Channel<unknown> {
    return this.#entries.slice(0, index).findLast(({ leaving }) => !leaving)?.output ?? this.#source;
  }

  #activeAbove(entry: Entry): Entry | undefined {
    return this.#entries.slice(this.#entries.indexOf(entry) + 1).find(({ leaving }) => !leaving);
  }

  #jointAbove(entry: Entry | undefined): Joint {
    return this.#entries.at(entry ? this.#entries.indexOf(entry) + 1 : 0)?.joint ?? this.#top;
  }
}

/** A filter that runs a live chain on each session, which `fill` gives its first filters. */
export function liveChain(fill: (chain: LiveChain) => void): UntypedFilter {
  return (source) =>
    linkable((sink, lifetime) => {
      const chains = new Map<Channel<unknown>, LiveChain>();
      const upstream = new Subscription();
      lifetime.add(() => {
        let left = chains.size + 1;
        const done = () => {
          if (--left === 0) upstream.unsubscribe();
        };
        for (const chain of chains.values()) chain.stop(done);
        done();
      });
      const next = (event: AnyEvent) => {
        let chain = chains.get(event.channel);
        if (!chain) {
          if (lifetime.closed) return;
          chains.set(event.channel, (chain = new LiveChain(event.channel, sink)));
          try {
            fill(chain);
          } catch (error) {
            event.channel.close(toError(error));
            chain.core.onFault?.(error);
          }
          chain.open();
        }
        chain.receive(event);
        if (event.type !== 'closed') return;
        chains.delete(event.channel);
        chain.stop(() => undefined);
      };
      link(source, { next, error: (error) => sink.error(error), complete: () => sink.complete() }, upstream);
    });
}
