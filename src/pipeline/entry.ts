import { identity } from 'rxjs';
import type { Filter, SessionEvent } from '../contracts/events';
import { RxwireError } from '../errors';
import { dispatcher } from '../session/dispatcher';
import { CREATED, OPENED, SECURED } from '../session/milestones';
import { Scope, link, linkable } from '../support/link';
import { catchUpLater } from './catch-up';
import { JOINT, addJoint, type Stretch } from './joint';
import type { Member } from './member';
import { Pipeline, isAtOrAbove } from './pipeline';
import { stageFilter } from './router';

export type UntypedFilter = Filter<unknown, unknown>;

/** Where the output of a filter goes that is no longer in its chain. */
export interface Exit {
  next(event: SessionEvent<unknown>): void;
  inputEnded(): void;
}

/** One filter in a live chain, between two joints. */
export class Entry implements Stretch {
  readonly name: string;
  readonly filter: UntypedFilter;
  readonly first: Member;
  readonly last: Member;
  exit: Exit | undefined;
  readonly #lifetime = new Scope();
  /** Unsubscribed by the filter when it has finished. */
  readonly #detached = new Scope();

  /** Runs `filter` on `lower`, and tells it what has happened so far. Messages wait until it is spliced in. */
  constructor(name: string, filter: UntypedFilter, lower: Member, ended: (error?: { thrown: unknown }) => void) {
    this.name = name;
    this.filter = filter;
    const joints: Partial<Record<keyof Stretch, Member>> = {};
    const input = linkable<SessionEvent<unknown>>((sink, lifetime) => {
      const joint = (joints.first = addJoint(lower, JOINT, sink));
      lifetime.add(() => {
        joint.dispose();
        this.#detached.unsubscribe();
      });
    });
    const output = stageFilter(identity<Member>, (joint) => {
      joints.last ??= joint;
      joint.run(joint.holdReads());
      const inputClosed = (done: () => void) => {
        done();
        joint.session.run(() => this.exit?.inputEnded());
      };
      return { ...JOINT, inputClosed };
    });
    try {
      const next = (event: SessionEvent<unknown>) => this.exit?.next(event);
      const error = (thrown: unknown) => joints.last && ended({ thrown });
      link(output(filter(input)), { next, error, complete: () => ended() }, this.#lifetime);
      dispatcher.inline(() => joints.first && startAll(joints.first), lower.session);
      if (!joints.first || !joints.last)
        throw new RxwireError('INVALID_STATE', `The filter "${name}" must pass on the events of its session`);
    } catch (error) {
      this.stop();
      throw error;
    }
    this.first = joints.first;
    this.last = joints.last;
  }

  /** The stages that the filter has made, from the bottom up. */
  get stages(): Member[] {
    const { first, last } = this;
    return [...new Set([first.session, last.session])]
      .flatMap((session) => Pipeline.of(session).stages)
      .filter((stage) => stage !== first && isAtOrAbove(stage, first) && !isAtOrAbove(stage, last));
  }

  /** Unsubscribes from the filter, and calls `done` when that has finished its output. */
  stop(done?: () => void): void {
    if (done) this.#detached.add(done);
    this.#lifetime.unsubscribe();
  }
}

/** Starts every stage above `first`, also behind operators that drop or delay `created`. */
function startAll(first: Member): void {
  first.replay(CREATED | OPENED | SECURED);
  const isWaiting = (stage: Member) => !stage.started && !stage.disposed && isAtOrAbove(stage, first);
  for (let stage; (stage = Pipeline.of(first.session).stages.find(isWaiting));) stage.start();
  catchUpLater(first.session);
}
