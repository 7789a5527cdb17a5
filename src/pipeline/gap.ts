// The stock operators between a stage and the port beneath, as one session sees them. A stage hears each milestone
// in its place among its messages: when the event comes out of the gap, or else as soon as the gap is empty.
//
// If no message is missing and the event is not expected, it is empty. Otherwise:
//
// | the operators have delayed events | the gap is busy                                                    |
// | --------------------------------- | ------------------------------------------------------------------ |
// | never                             | no: what is missing was dropped                                    |
// | visibly                           | while they have work under way                                     |
// | unseen                            | yes                                                                |
// | not that we could see, for lack   | while they have work under way, or if both a message and the event |
// | of a feed, as behind `share`      | are missing                                                        |
import type { Subscription } from 'rxjs';
import type { SessionSignal } from '../contracts/events';
import { CLOSED, SECURED } from '../session/milestones';
import { now } from '../support/clock';
import { SchedulerTimer } from '../support/time';
import { catchUpLater } from './catch-up';
import type { Notice } from './notice';
import type { Feed, Operators } from './operators';
import type { Stage } from './stage';

export class Gap {
  feed: Feed | undefined;
  /** How many messages went in before the stage was there to get them. */
  skipped = 0;
  /** Whether the event of a milestone has failed to come out. */
  dropsSignals = false;
  /** An end of input that has come out ahead of messages. */
  early: (Notice & SessionSignal) | undefined;
  readonly #stage: Stage;
  readonly #operators: Operators;
  #timer: SchedulerTimer | undefined;
  #watched: Subscription | undefined;
  #quietSince: number | undefined;

  constructor(stage: Stage, operators: Operators) {
    this.#stage = stage;
    this.#operators = operators;
  }

  get #messagesMissing(): boolean {
    return this.#stage.taken + this.skipped < this.#stage.lower.emitted;
  }

  /** Whether an event that has just come out may have overtaken messages, as it does in `mergeMap`. */
  get overtaken(): boolean {
    const operators = this.#operators;
    return operators.delays === 'visibly' && this.#messagesMissing && !!operators.findWork(this.feed, true);
  }

  /** An event has come out later than it went in. */
  cameLate(): void {
    const operators = this.#operators;
    if (operators.delays === 'never') operators.delays = operators.findWork(this.feed) ? 'visibly' : 'unseen';
    this.#quietSince = undefined;
  }

  /**
   * Whether the stage should wait before it hears the milestones that are `due`, of which some may have been `shown`
   * to the operators. If so, the session catches up again when that may have changed.
   */
  isBusy(due: number, shown: boolean): boolean {
    const { session } = this.#stage;
    const cause = this.#causeToWait(due, shown);
    // An operator may keep `opened` back for as long as it likes.
    const left = due < SECURED ? Infinity : (this.#quietSince ??= now()) + session.limits.closeTimeoutMs - now();
    if (!cause || left <= 0) {
      this.rest();
      return false;
    }
    const timer = (this.#timer ??= new SchedulerTimer(() => catchUpLater(this.#stage.session)));
    timer.start(left);
    if (cause === true || cause === this.#watched) return true;
    // Through the timer, since an operator starts its next piece of work only after this one's teardown.
    (this.#watched = cause).add(() => cause === this.#watched && timer.start(0));
    return true;
  }

  /** Nothing is being waited for. */
  rest(): void {
    this.#timer?.cancel();
    this.#watched = this.#quietSince = undefined;
  }

  #causeToWait(due: number, shown: boolean): Subscription | boolean {
    const { delays } = this.#operators;
    const missing = this.#messagesMissing;
    // A stage that has heard `closed` is gone, so it gives any operator that has ever been slow its time.
    const expected = (shown && !this.dropsSignals && !this.early) || (due >= CLOSED && delays !== 'never');
    if (!missing && !expected) return false;
    if (delays === 'unseen') return true;
    if (delays === 'never' && this.feed) return false;
    return this.#operators.findWork(this.feed) ?? (delays === 'never' && missing && expected);
  }
}
