import { FUNCTION, checkOptions } from '../support/options';
import type { Channel } from '../contracts/channel';
import { defineFilter } from '../pipeline/define-filter';
import type { Filter } from '../contracts/events';
import { coreOf } from '../session/port';
import { Counters, type Stats } from '../session/stats';
import { OVERFLOW, PushWriter, type Overflow } from './push-writer';

/** Options of {@link SessionGroup}. */
export interface GroupOptions<Out> {
  /**
   * What becomes of a broadcast to an unwritable member: `'queue'` it, until `maxQueuedBytes` aborts that member
   * (the default); `'drop'` it; keep only the `'latest'`; or `'abort'` the member at once.
   */
  overflow?: Overflow;
  /** Called when a broadcast finds that a member has become unwritable. */
  onSlow?: (channel: Channel<Out>, overflow: Overflow) => void;
}

interface Member<Out> {
  readonly writer: PushWriter<Out>;
  readonly unwatch: () => void;
  slow: boolean;
}

/**
 * A set of sessions to write to together. A session leaves when it closes.
 *
 * @example
 * ```ts
 * const room = new SessionGroup<string>({ overflow: 'drop' });
 * session.pipe(lines(), room.join(), respond((line) => room.broadcast(line)));
 * ```
 */
export class SessionGroup<Out> implements Iterable<Channel<Out>> {
  readonly #options: GroupOptions<Out>;
  readonly #members = new Map<number, Member<Out>>();
  /** The sum of the members that have left. */
  readonly #counters = new Counters();

  constructor(options: GroupOptions<Out> = {}) {
    checkOptions('SessionGroup', options, { overflow: OVERFLOW, onSlow: FUNCTION });
    this.#options = options;
  }

  get size(): number {
    return this.#members.size;
  }

  /** The sum over present members, and over past ones as they were when they left. */
  get stats(): Stats {
    return this.#counters.snapshot(Array.from(this, coreOf));
  }

  /** A filter that keeps each of its sessions in the group from `opened` on. */
  join<In>(): Filter<In, Out> {
    return defineFilter<In, Out>(({ channel }) => ({
      event: ({ type }) => {
        if (type === 'opened') this.add(channel);
      },
      dispose: () => void this.delete(channel),
    }));
  }

  /** Adds a session, unless it is closed or already a member. */
  add(channel: Channel<Out>): void {
    if (channel.state === 'closed' || this.has(channel)) return;
    const unwatch = coreOf(channel).whenClosed(() => this.delete(channel));
    this.#members.set(channel.id, { writer: new PushWriter(channel, this.#options.overflow), unwatch, slow: false });
  }

  /** Takes a session out, given its channel at any stage. */
  delete(channel: Channel<never>): boolean {
    const member = this.#members.get(channel.id);
    if (!member) return false;
    member.unwatch();
    member.writer.cancel();
    this.#counters.add(coreOf(channel).counters);
    return this.#members.delete(channel.id);
  }

  has(channel: Channel<never>): boolean {
    return this.#members.has(channel.id);
  }

  /** Writes to every member but `except`. If an encoder refuses, the others are still written to, and then it throws. */
  broadcast(message: Out, { except }: { except?: Channel<never> } = {}): void {
    const { onSlow, overflow = 'queue' } = this.#options;
    let failure: { error: unknown } | undefined;
    for (const member of this.#members.values()) {
      const { channel } = member.writer;
      if (channel.id === except?.id) continue;
      const wasSlow = member.slow;
      member.slow = onSlow !== undefined && !channel.writable && channel.state === 'open';
      try {
        member.writer.push(message);
        if (member.slow && !wasSlow) onSlow?.(channel, overflow);
      } catch (error) {
        failure ??= { error };
      }
    }
    if (failure) throw failure.error;
  }

  /** Closes every member gracefully, and resolves when all have closed. */
  async closeAll(error?: Error): Promise<void> {
    const closings = [...this.#members.values()].map(
      ({ writer }) =>
        new Promise<void>((resolve) => {
          coreOf(writer.channel).whenClosed(() => resolve());
          writer.flush();
          writer.channel.close(error);
        }),
    );
    await Promise.all(closings);
  }

  *[Symbol.iterator](): Iterator<Channel<Out>> {
    for (const { writer } of this.#members.values()) yield writer.channel;
  }
}
