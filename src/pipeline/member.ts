// How a stage learns of its session's life. Whatever operators lie beneath it, and however late it has come, its
// hooks hear each milestone once, in order, and behind the messages that came before it. The events in the
// Observable only tell the user: one that an operator has dropped stays dropped.
import type { SessionEvent, SessionSignal } from '../contracts/events';
import { ALL, CLOSED, CREATED, ENDS, FAILED, OPENED, OPENING, SECURED, UNWRITABLE } from '../session/milestones';
import type { Sink } from '../support/link';
import { once } from '../support/once';
import { catchUpLater } from './catch-up';
import type { Gap } from './gap';
import { isUrgent, milestoneOf, signalOf, type Notice } from './notice';
import { Stage, type Hooks, type Lower } from './stage';

/** What a stage belongs to: a subscription to its filter. */
export interface Owner {
  readonly name: string;
  readonly sink: Sink<SessionEvent<unknown>> | undefined;
  setup(stage: Member): Hooks;
  forget(stage: Member): void;
}

interface Cancellable {
  cancel(): void;
}

/** A stage in its session's list. It is there before its first event, and runs its filter from then on. */
export class Member extends Stage {
  started = false;
  /** The stock operators beneath it, if there are any. */
  gap: Gap | undefined = undefined;
  /** False on all but one branch of a `share`, so that no message counts twice. */
  counted = true;
  /** The milestones that the hooks have been told. */
  private heard = 0;
  /** Those among them that came without their event, which may yet follow. */
  private heardAhead = 0;
  /** Its holds and running timers. Most stages have one at most, and need no set. */
  private owned: Cancellable | Set<Cancellable> | undefined = undefined;
  private readonly owner: Owner;

  constructor(lower: Lower, owner: Owner) {
    super(lower);
    this.owner = owner;
  }

  get name(): string {
    return this.owner.name;
  }

  /** What has gone up from the port beneath, and has not been heard here. */
  get due(): number {
    return (this.lower.passed & ~this.heard & ALL) | ((this.session.passed ^ this.heard) & UNWRITABLE);
  }

  start(): void {
    if (this.started) return;
    const { session, owner } = this;
    this.started = true;
    this.heard = this.milestones = 0;
    this.install(() => owner.setup(this));
    this.sendTo(owner.sink);
    if (session.reader.input !== 'open') this.peerEnded();
    if (session.life.state === 'closing') this.run(() => this.hooks.closing?.(session.life.outcome?.error));
  }

  /** Takes an event that has come through the Observable. */
  receive(event: Notice): void {
    if (event.type !== 'messageReceived') {
      if ((this.milestoneOf(event) & this.due & ENDS) === 0 || !this.gap?.overtaken) this.hear(event);
      else {
        this.start();
        this.gap.early ??= event;
        catchUpLater(this.session);
      }
      return;
    }
    if ((this.heard & OPENED) === 0) {
      this.start();
      this.hearMissed(OPENING);
    }
    this.take(event.message, event);
  }

  hear(signal: Notice & SessionSignal): void {
    if (this.disposed) return;
    this.start();
    const milestone = this.milestoneOf(signal);
    if (milestone === 0 && !('channel' in signal)) return;
    this.hearMissed(milestone === 0 ? CREATED : milestone - 1);
    if (signal.type === 'secured') this.divert(undefined);
    if (signal.type === 'writabilityChanged') this.hearWritability();
    else if ((('channel' in signal ? this.heardAhead : this.heard) & milestone) === 0) {
      this.tell(signal, milestone);
      return;
    }
    if ('channel' in signal) this.relay(signal);
  }

  /** Tells the hooks what the operators beneath have kept from them. Unless `forced`, not while they may yet pass it. */
  catchUp(forced = false): void {
    if (this.started) this.hearWritability();
    const due = this.due & (this.started ? ALL : ENDS | CLOSED);
    if (this.disposed || due === 0) this.gap?.rest();
    else if (!forced && this.gap?.isBusy(due, this.wasShown(due))) return;
    else if (this.started) this.hearMissed(ALL);
    else if (due & CLOSED) this.dispose();
    else this.milestones = this.heard |= due;
  }

  /** Tells a joint that has been put on another port what has gone up from there. */
  replay(milestones: number): void {
    this.start();
    this.hearMissed(milestones);
  }

  /** Gives up what waits to go up. An end of input among it is due again. */
  takeBack(): Notice[] {
    const unpassed = ENDS & ~this.milestones;
    this.heard &= ~unpassed;
    this.heardAhead &= ~unpassed;
    return this.takeWaiting().filter((notice) => milestoneOf(notice, this.failure) === 0);
  }

  peerEnded(): void {
    if (this.hooks.peerEnded) this.run(() => this.hooks.peerEnded?.());
  }

  /** Throws away the input that waits here, and what an asynchronous operator beneath brings before `secured`. */
  dropUnread(): void {
    const drop = () => this.session.dropped();
    this.takeMessages().forEach(drop);
    this.divert(drop);
    this.hooks.discardUnread?.();
    this.hooks.takeUnread?.().forEach(drop);
  }

  /** Runs `task` as a hook is run. */
  run(task: () => void): void {
    this.session.run(() => this.disposed || this.guard(task));
  }

  /** Cancels `thing` when the stage is disposed of, unless it has been disowned by then. */
  own(thing: Cancellable): void {
    if (this.disposed) thing.cancel();
    else if (this.owned === undefined) this.owned = thing;
    else if (this.owned instanceof Set) this.owned.add(thing);
    else this.owned = new Set([this.owned, thing]);
  }

  disown(thing: Cancellable): void {
    if (this.owned === thing) this.owned = undefined;
    else if (this.owned instanceof Set) this.owned.delete(thing);
  }

  dispose(): void {
    if (this.disposed) return;
    this.gap?.rest();
    this.release();
    this.owner.forget(this);
    const { owned } = this;
    this.owned = undefined;
    this.session.run(() => (owned instanceof Set ? owned.forEach((thing) => thing.cancel()) : owned?.cancel()));
    catchUpLater(this.session);
  }

  private tell(signal: Notice & SessionSignal, milestone: number): void {
    const { hooks } = this;
    this.heard |= milestone;
    if (!('channel' in signal)) this.heardAhead |= milestone;
    if (milestone === FAILED && signal.type === 'exceptionCaught') this.failure ??= signal.error;
    if (hooks.event) this.guard(() => hooks.event?.(this.session.life.eventOf(signal, this.channel)));
    if (signal.type === 'inputClosed' && hooks.inputClosed) {
      this.guard(() => hooks.inputClosed?.(once(() => this.relay(signal))));
    } else if (signal.type === 'exceptionCaught' && hooks.exceptionCaught) {
      const hold = { cancel: this.session.life.hold(this) };
      const done = once(() => {
        this.relay(signal);
        this.disown(hold);
        this.session.run(hold.cancel);
      });
      this.own(hold);
      if (!this.guard(() => hooks.exceptionCaught?.(signal.error, done))) done();
    } else if (signal.type === 'closed') {
      this.takeWaiting();
      this.relay(signal);
      this.dispose();
    } else this.relay(signal);
  }

  /** Passes a signal on. After a failure here, only what tells of the present does. */
  private relay(signal: Notice & SessionSignal): void {
    if (this.failed && !isUrgent(signal)) return;
    this.send('channel' in signal ? this.session.life.eventOf(signal, this.upper) : signal);
  }

  private hearMissed(milestones: number): void {
    for (let due; !this.disposed && (due = this.due & milestones & ALL) !== 0;) {
      const milestone = due & -due;
      if (milestone === SECURED) this.divert(undefined);
      this.tell(this.missedSignal(milestone), milestone);
    }
  }

  private hearWritability(): void {
    if (this.disposed || (this.due & UNWRITABLE) === 0) return;
    this.heard ^= UNWRITABLE;
    const writable = (this.heard & UNWRITABLE) === 0;
    this.guard(() => this.hooks.event?.({ type: 'writabilityChanged', writable, channel: this.channel }));
  }

  /** With its event, unless that has been dropped on the way here. */
  private missedSignal(milestone: number): Notice & SessionSignal {
    const { gap } = this;
    const early = gap?.early;
    if (early && milestoneOf(early, this.lower.failure) === milestone) {
      gap.early = undefined;
      return early;
    }
    const signal = signalOf(milestone, this.lower);
    if (!this.wasShown(milestone)) return signal;
    if (gap) gap.dropsSignals = true;
    return this.isJoint && this.isSpliced ? { ...signal, channel: this.channel } : signal;
  }

  /** An operator may have put an error of its own in the event of a failure. */
  private milestoneOf(signal: Notice): number {
    const { lower } = this;
    const fails = signal.type === 'exceptionCaught' && this.due & FAILED && lower instanceof Stage && lower.emitting;
    return fails ? FAILED : milestoneOf(signal, lower.failure);
  }

  private wasShown(milestones: number): boolean {
    return !(this.lower instanceof Member) || (this.lower.shown & milestones) !== 0;
  }

  /** Whether it stands on another joint, or is about to. */
  private get isSpliced(): boolean {
    return this.lower instanceof Stage && this.lower.isJoint && !this.gap;
  }
}
