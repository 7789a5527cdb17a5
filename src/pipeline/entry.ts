import { identity } from 'rxjs';
import type { Filter, SessionEvent } from '../contracts/events';
import { RxwireError } from '../errors';
import { dispatcher } from '../session/dispatcher';
import { OPENING } from '../session/milestones';
import { Scope, link, linkable, type Sink } from '../support/link';
import { withLabel } from '../support/named';
import { catchUpLater } from './catch-up';
import { addJoint, type Stretch } from './joint';
import type { Member } from './member';
import { Pipeline, isAtOrAbove } from './pipeline';
import { stageFilter } from './router';
import type { Hooks } from './stage';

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
  /** The same as `first`, until `start`. */
  last: Member;
  exit: Exit | undefined;
  readonly #lifetime = new Scope();
  /** The filter's subscriptions to its input, which it ends when it has finished. */
  #inputs = 0;
  readonly #detached = new Scope();

  constructor(name: string, filter: UntypedFilter, lower: Member) {
    this.name = name;
    this.filter = filter;
    this.first = this.last = addJoint(lower, {});
    this.#detached.add(() => this.first.dispose());
  }

  /** The stages that the filter has made, from the bottom up. */
  get stages(): Member[] {
    const { first, last } = this;
    return [...new Set([first.session, last.session])]
      .flatMap((session) => Pipeline.of(session).stages)
      .filter((stage) => stage !== first && isAtOrAbove(stage, first) && !isAtOrAbove(stage, last));
  }

  /** Runs the filter, and tells it what has happened so far. Its messages wait until the work in progress is done. */
  start(label: string, ended: Omit<Sink<never>, 'next'>): void {
    const input = linkable<SessionEvent<unknown>>((sink, lifetime) => {
      this.#inputs++;
      this.first.sendTo(sink);
      lifetime.add(() => --this.#inputs === 0 && this.#lifetime.closed && this.#detached.unsubscribe());
    });
    const output = stageFilter(identity<Member>, (joint) => this.#asLast(joint));
    const sink: Sink<SessionEvent<unknown>> = {
      next: (event) => this.#fromJoint(event),
      error: (error) => this.last !== this.first && ended.error(error),
      complete: () => ended.complete(),
    };
    link(output(withLabel(label, () => this.filter(input))), sink, this.#lifetime);
    dispatcher.inline(() => this.#startStages(), this.first.session);
    if (this.last === this.first)
      throw new RxwireError('INVALID_STATE', `The filter "${this.name}" must pass on the events of its session`);
  }

  /** Unsubscribes from the filter, and calls `done` when that has finished its output. */
  stop(done?: () => void): void {
    if (done) this.#detached.add(done);
    this.#lifetime.unsubscribe();
    if (this.#inputs === 0) this.#detached.unsubscribe();
  }

  #asLast(joint: Member): Hooks {
    if (this.last === this.first) this.last = joint;
    joint.isJoint = true;
    joint.run(joint.holdReads());
    return {
      inputClosed: (done) => {
        done();
        if (joint === this.last) joint.session.run(() => this.exit?.inputEnded());
      },
    };
  }

  /** `last` sends here only once the filter is removed. A further joint, as on a second branch of `share`, always does. */
  #fromJoint(event: SessionEvent<unknown>): void {
    if (this.exit) this.exit.next(event);
    else if (event.type === 'messageReceived') this.last.take(event.message);
  }

  /** Also those behind operators that drop or delay `created`. */
  #startStages(): void {
    const { first } = this;
    const isWaiting = (stage: Member) => !stage.started && !stage.disposed && isAtOrAbove(stage, first);
    first.replay(OPENING);
    for (let stage; (stage = Pipeline.of(first.session).stages.find(isWaiting));) stage.start();
    catchUpLater(first.session);
  }
}
