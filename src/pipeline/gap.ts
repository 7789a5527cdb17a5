import type { Subscription } from 'rxjs';
import type { SessionSignal } from '../contracts/events';
import type { SessionCore } from '../session/core';
import { CLOSED, SECURED } from '../session/milestones';
import { now } from '../support/clock';
import { SchedulerTimer } from '../support/time';
import { catchUpLater } from './catch-up';
import type { Notice } from './notice';
import type { Operators } from './operators';

/** What a stage can tell of the operators beneath it, when a milestone has gone in and not come out. */
export interface Evidence {
  /** Whether fewer messages have come out than went in. */
  readonly messagesMissing: boolean;
  /** Whether each milestone's event so far has come out, so that this one's may well do so. */
  readonly passesSignals: boolean;
  /** The milestones that are waited for. */
  readonly due: number;
}

/**
 * The stock operators between a stage and the port beneath, as one session sees them. A stage hears each milestone
 * in its place among its messages: when the event comes out of the gap, or else as soon as the gap is empty.
 */
export class Gap {
  /** An end of input that has come out ahead of messages. */
  early: (Notice & SessionSignal) | undefined;
  readonly #session: SessionCore;
  readonly #operators: Operators | undefined;
  readonly #timer = new SchedulerTimer(() => catchUpLater(this.#session));
  /** `'unseen'` if with no subscription to show for it, as behind `share` or in an operator on `setTimeout`. */
  #delays: 'never' | 'visibly' | 'unseen' = 'never';
  #watched: Subscription | undefined;
  #quietSince: number | undefined;

  constructor(session: SessionCore, operators: Operators | undefined) {
    this.#session = session;
    this.#operators = operators;
  }

  /** An event has come out later than it went in. */
  cameLate(): void {
    if (this.#delays === 'never') this.#delays = this.#operators?.findWork() ? 'visibly' : 'unseen';
    this.#quietSince = undefined;
  }

  /** Whether the gap may still have something to give. If so, the session catches up again when that may have changed. */
  isBusy({ messagesMissing, passesSignals, due }: Evidence): boolean {
    // A stage that has heard `closed` is gone, and so gives any operator that has ever been slow its time.
    const expectsSignal = (passesSignals && !this.early) || (due >= CLOSED && this.#delays !== 'never');
    const work = messagesMissing || expectsSignal ? this.#operators?.findWork() : undefined;
    const suspect =
      this.#delays === 'unseen'
        ? messagesMissing || expectsSignal
        : this.#delays === 'never' && messagesMissing && expectsSignal;
    // An operator may keep `opened` back for as long as it likes.
    const left = due >= SECURED ? (this.#quietSince ??= now()) + this.#session.limits.closeTimeoutMs - now() : Infinity;
    if (!(work ?? suspect) || left <= 0) {
      this.rest();
      return false;
    }
    this.#timer.start(left);
    // Through the timer, since an operator starts its next piece of work only after this one's teardown.
    if (work !== this.#watched) work?.add(() => work === this.#watched && this.#timer.start(0));
    this.#watched = work;
    return true;
  }

  /** Nothing is being waited for. */
  rest(): void {
    this.#timer.cancel();
    this.#watched = this.#quietSince = undefined;
  }
}
