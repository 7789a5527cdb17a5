import { sizeOf } from '../bytes/size-of';
import type { SessionEvent } from '../contracts/events';
import { ENDS, MILESTONES, OPENING } from '../session/milestones';
import { Scope } from '../support/link';
import { catchUpLater } from './catch-up';
import type { Entry, Exit } from './entry';
import { addJoint, feed, type Stretch } from './joint';
import type { Member } from './member';
import { finishInTurn } from './pipeline';
import { cutOff } from './unread';

/**
 * A filter on its way out of a live chain, and the joint that stands in its place meanwhile. The filter first
 * passes on the messages that it has decoded, and then finishes its output. Until then the joint keeps later input
 * and later writes back, so that order holds in both directions.
 */
export class Removal implements Stretch, Exit {
  readonly first: Member;
  readonly last: Member;
  readonly entry: Entry;
  /** The joint that gets the filter's last messages. */
  heir: Member;
  state: 'draining' | 'drained' | 'finishing' = 'draining';
  /** The input that the filter had not decoded, for its successor. */
  unread: unknown[] = [];
  readonly #onDrained: () => void;
  #stages: Member[] = [];
  readonly #gated: (() => void)[] = [];
  readonly #whenGone = new Scope();

  /** Only makes the joint. Nothing changes until `begin`. */
  constructor(entry: Entry, lower: Member, heir: Member, onDrained: () => void) {
    this.entry = entry;
    this.heir = heir;
    this.#onDrained = onDrained;
    this.first = this.last = addJoint(lower, {
      writeTakes: 'as beneath',
      write: (message) => this.#write(message),
      takeUnread: () => this.unread.splice(0),
      // The filter's last writes must find the stages beneath still open.
      finish: (done) => this.#whenGone.add(done),
    });
    this.first.own({ cancel: this.first.holdReads(`the removal of ${entry.name}`) });
    this.first.replay(OPENING);
  }

  begin(): void {
    const { entry } = this;
    const { first, last } = entry;
    this.#stages = entry.stages;
    this.unread = cutOff(this.#stages);
    for (const stage of [first, ...this.#stages, last]) stage.removed = true;
    for (const stage of this.#stages) stage.run(() => stage.hooks.removing?.());
    entry.exit = this;
    last.next = undefined;
    feed(this.heir, [], last.takeBack());
    first.session.run(() => {
      if (last.passed & ENDS || last.session.reader.stopped) this.inputEnded();
      // An end of input that only this filter sees comes out behind everything that it still has.
      else first.hear({ type: 'inputClosed', channel: first.channel });
      catchUpLater(last.session);
    });
  }

  next(event: SessionEvent<unknown>): void {
    if (event.type === 'messageReceived') this.heir.take(event.message);
    else if (!MILESTONES[event.type] && event.type !== 'writabilityChanged') this.heir.hear(event);
  }

  inputEnded(): void {
    if (this.state !== 'draining') return;
    this.state = 'drained';
    this.#onDrained();
  }

  /** Finishes the filter's output, and lets the writes through that have waited for that. */
  finish(done: () => void): void {
    this.state = 'finishing';
    finishInTurn(
      () => this.#stages,
      () =>
        this.first.session.run(() => {
          for (const pass of this.#gated) pass();
          // The successor's channel stands on the joint for good, and must not keep the old filter alive.
          this.first.hooks = {};
          this.entry.exit = undefined;
          done();
          this.#whenGone.unsubscribe();
        }),
    );
  }

  #write(message: unknown): void {
    const joint = this.first;
    // The filter beneath may be removed too before this write goes on. It finishes later, and so still takes it.
    const { lower } = joint;
    const release = joint.retain(sizeOf(message));
    this.#gated.push(() => {
      if (lower.accepting) joint.guard(() => lower.accept(message));
      release();
    });
  }
}
