// Filters that come and go on a running session. They are stages in the session's list like any other, and a change
// is a splice between joints:
//
//   head ─ [joint ─ filter ─ joint] ─ [joint of a removal] ─ [joint ─ filter ─ joint] ─ tail
import { identity, pipe } from 'rxjs';
import { toError } from '../errors';
import { dispatcher } from '../session/dispatcher';
import { ENDS, INPUT_ENDED } from '../session/milestones';
import { currentLabel, joinLabels } from '../support/named';
import { Entry, type UntypedFilter } from './entry';
import { feed, type Stretch } from './joint';
import { Member } from './member';
import type { Notice } from './notice';
import { Pipeline } from './pipeline';
import { Removal } from './removal';
import { stageFilter } from './router';
import type { Lower } from './stage';
import { pullBack } from './unread';

export class Chain {
  readonly head: Member;
  readonly #tail: Member;
  readonly #labelOf: (name: string) => string;
  readonly #stretches: Stretch[] = [];
  /** They finish one at a time, oldest first, since one may write through the next. */
  readonly #removals: Removal[] = [];
  readonly #changes: (() => void)[] = [];
  readonly #whenSettled: (() => void)[] = [];

  constructor(head: Member, tail: Member, labelOf: (name: string) => string) {
    this.head = head;
    this.#tail = tail;
    this.#labelOf = labelOf;
  }

  /** From the transport up. */
  get entries(): Entry[] {
    return this.#stretches.filter((stretch) => stretch instanceof Entry);
  }

  /** Whether the subscriber has left. */
  get stopped(): boolean {
    return this.head.muted || this.#tail.disposed;
  }

  owns(port: Lower): boolean {
    const leaving = this.#removals.map(({ entry }) => entry);
    return port === this.#tail || [...this.#stretches, ...leaving].some(({ first }) => first === port);
  }

  /** Adds a filter beneath `above`, or at the top. Input that has not passed that place goes through it. */
  insert(name: string, filter: UntypedFilter, above: Entry | undefined): void {
    this.#change(() => {
      const index = above && this.#stretches.includes(above) ? this.#stretches.indexOf(above) : this.#stretches.length;
      const upper = this.#jointAt(index);
      this.#start(index, 0, [new Entry(name, filter, this.#beneath(index))]);
      const unread = above?.first === upper && (upper.passed & INPUT_ENDED) === 0 ? pullBack(above.stages) : [];
      this.#passOn(upper, index, unread);
    });
  }

  /** Removes `old`, and puts `replacement` in its place if there is one. */
  remove(old: Entry, replacement?: { name: string; filter: UntypedFilter }): void {
    this.#change(() => {
      const index = this.#stretches.indexOf(old);
      if (index < 0) return;
      const removal = new Removal(old, this.#beneath(index), this.#jointAt(index + 1), () => this.#finishOldest());
      const successors = replacement ? [new Entry(replacement.name, replacement.filter, removal.last)] : [];
      this.#start(index, 1, [removal, ...successors]);
      this.#removals.push(removal);
      removal.begin();
      this.#passOn(old.first, index, []);
    });
  }

  /** Calls `done` when no removed filter is left. */
  whenSettled(done: () => void): void {
    if (this.#removals.length === 0) done();
    else this.#whenSettled.push(done);
  }

  /** No more input will be delivered, so no removed filter waits to pass on its own. */
  stopDraining(): void {
    for (const removal of [...this.#removals]) removal.inputEnded();
  }

  /** Unsubscribes from the filters, top down, each once the one above has finished. */
  stop(done?: () => void): void {
    const stopBelow = (entries: Entry[]): void => {
      const top = entries.pop();
      if (top) top.stop(() => stopBelow(entries));
      else done?.();
    };
    for (const { entry } of this.#removals) entry.stop();
    this.stopDraining();
    this.whenSettled(() => stopBelow(this.entries));
  }

  /** A filter may change the chain as soon as it starts. That change waits for the one that has started it. */
  #change(work: () => void): void {
    const changes = this.#changes;
    if (this.stopped || changes.push(work) > 1) return;
    dispatcher.inline(() => {
      try {
        for (const change of changes) change();
      } finally {
        changes.length = 0;
      }
    });
  }

  /** Puts `added` in the place of `count` stretches, and starts their filters. If one throws, nothing has changed. */
  #start(index: number, count: number, added: Stretch[]): void {
    const replaced = this.#stretches.splice(index, count, ...added);
    const entries = added.filter((stretch) => stretch instanceof Entry);
    try {
      for (const entry of entries)
        entry.start(this.#labelOf(entry.name), {
          error: (error) => this.#tail.abandon(error),
          complete: () => this.head.channel.close(),
        });
    } catch (error) {
      this.#stretches.splice(index, added.length, ...replaced);
      for (const entry of entries) entry.stop();
      for (const { first } of added) first.dispose();
      throw error;
    }
  }

  /** Splices the stretches in their order, and moves all that was to go up from `from` to the joint at `index`. */
  #passOn(from: Member, index: number, unread: unknown[]): void {
    const joint = this.#jointAt(index);
    const waiting: Notice[] = from.takeBack();
    for (let i = 0; i <= this.#stretches.length; i++) Pipeline.splice(this.#beneath(i), this.#jointAt(i));
    for (const removal of this.#removals) if (removal.heir === from) removal.heir = joint;
    feed(joint, unread, waiting);
    joint.replay(ENDS);
  }

  #finishOldest(): void {
    const removal = this.#removals.at(0);
    if (!removal) for (const done of this.#whenSettled.splice(0)) done();
    if (removal?.state !== 'drained') return;
    removal.finish(() => {
      const index = this.#stretches.indexOf(removal);
      this.#removals.shift();
      this.#stretches.splice(index, 1);
      if (!this.stopped) this.#passOn(removal.first, index, removal.unread);
      removal.entry.stop();
      removal.first.dispose();
      this.#finishOldest();
    });
  }

  #jointAt(index: number): Member {
    return this.#stretches.at(index)?.first ?? this.#tail;
  }

  #beneath(index: number): Member {
    return index === 0 ? this.head : this.#stretches[index - 1].last;
  }
}

/**
 * A filter that runs a chain on each session, which `fill` gives its first filters. Unless their names are the
 * user's, they are no part of the names of the stages.
 */
export function liveChain(fill: (chain: Chain) => void, { namedByUser = false } = {}): UntypedFilter {
  return (source) => {
    const label = currentLabel();
    return joints(fill, (name) => joinLabels(label, namedByUser ? name : ''))(source);
  };
}

function joints(fill: (chain: Chain) => void, labelOf: (name: string) => string): UntypedFilter {
  const chains = new WeakMap<Member, Chain>();
  const head = stageFilter(identity<Member>, (joint) => {
    const finish = (done: () => void) => {
      const chain = chains.get(joint);
      if (chain?.stopped) chain.stop(done);
      else done();
    };
    joint.isJoint = true;
    return { finishOnUnsubscribe: true, finish };
  });
  const tail = stageFilter(identity<Member>, (joint) => {
    // It always is, since no operator lies between the two.
    if (!(joint.lower instanceof Member)) return {};
    const chain = new Chain(joint.lower, joint, labelOf);
    joint.isJoint = true;
    chains.set(chain.head, chain);
    try {
      fill(chain);
    } catch (error) {
      joint.session.life.close(toError(error));
      joint.session.reporter?.(error);
    }
    return {
      closing: () => chain.stopDraining(),
      writeTakes: 'as beneath',
      write: (message) => joint.write(message),
      finish: (done) => chain.whenSettled(done),
      dispose: () => chain.stop(),
    };
  });
  return pipe(head, tail);
}
