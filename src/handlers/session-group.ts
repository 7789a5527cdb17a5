import type { Channel } from '../contracts/channel';
import type { Filter } from '../contracts/events';
import type { Stats } from '../contracts/stats';
import { builtIn } from '../pipeline/define-filter';
import { atomically, factsOf, whenClosed, type SessionFacts } from '../session/control';
import { Tally } from '../session/tally';
import { FUNCTION, checkOptions } from '../support/options';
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
  readonly session: SessionFacts;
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
  readonly #tally = new Tally();

  constructor(options: GroupOptions<Out> = {}) {
    checkOptions('SessionGroup', options, { overflow: OVERFLOW, onSlow: FUNCTION });
    this.#options = options;
  }

  get size(): number {
    return this.#members.size;
  }

  /** The sum over present members, and over past ones as they were when they left. */
  get stats(): Stats {
    return this.#tally.snapshot(Array.from(this.#members.values(), ({ session }) => session));
  }

  /** A filter that keeps each of its sessions in the group from `opened` on. */
  join<In>(): Filter<In, Out> {
    return builtIn<In, Out>('SessionGroup', ({ channel }) => ({
      event: ({ type }) => {
        if (type === 'opened') this.add(channel);
      },
      dispose: () => void this.delete(channel),
    }));
  }

  /** Adds a session, unless it is closed or already a member. */
  add(channel: Channel<Out>): void {
    if (channel.state === 'closed' || this.has(channel)) return;
    const session = factsOf(channel);
    this.#tally.joined(session);
    const unwatch = whenClosed(channel, () => this.delete(channel));
    this.#members.set(channel.id, {
      session,
      writer: new PushWriter(channel, this.#options.overflow),
      unwatch,
      slow: false,
    });
  }

  /** Takes a session out, given its channel at any stage. */
  delete(channel: Channel<never>): boolean {
    const member = this.#members.get(channel.id);
    if (!member) return false;
    member.unwatch();
    member.writer.cancel();
    this.#tally.left(member.session);
    return this.#members.delete(channel.id);
  }

  has(channel: Channel<never>): boolean {
    return this.#members.has(channel.id);
  }

  /** Writes to every member but `except`. If an encoder refuses, the others are still written to, and then it throws. */
  broadcast(message: Out, { except }: { except?: Channel<never> } = {}): void {
    // What one member's overflow causes, such as another broadcast, comes after this message for all.
    atomically(() => this.#writeToAll(message, except));
  }

  #writeToAll(message: Out, except: Channel<never> | undefined): void {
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
          whenClosed(writer.channel, () => resolve());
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
