import type { Channel, HoldKind } from '../contracts/channel';
import type { SessionSignal, SessionSignals } from '../contracts/events';
import type { FilterContext, Timer } from '../contracts/filter';
import { holdAs, readingTimeOf } from '../session/control';
import { encoderBeneath } from '../session/port';
import { now } from '../support/clock';
import { SchedulerTimer } from '../support/time';
import type { Member } from './member';
import { isUrgent } from './notice';

type Direction = 'reads' | 'writes';

/** A stage, as its filter sees it. Built-in filters have this too, and nothing else. */
export class Context implements FilterContext<unknown, unknown> {
  readonly channel: Channel<unknown>;
  private readonly stage: Member;

  constructor(stage: Member) {
    this.stage = stage;
    this.channel = stage.channel;
  }

  get readsHeld(): boolean {
    return this.stage.readsHeld;
  }

  get removed(): boolean {
    return this.stage.removed;
  }

  get carriesStream(): boolean {
    return this.stage.lower.carriesStream === true;
  }

  get writeTakes(): 'data' | 'values' | undefined {
    const takes = encoderBeneath(this.stage.lower);
    return takes === 'anything' ? undefined : takes;
  }

  get failure(): Error | undefined {
    return this.stage.failure;
  }

  emit(message: unknown): void {
    this.stage.emit(message);
  }

  signal(signal: SessionSignal): void {
    const stage = this.stage;
    const { counters } = stage.session;
    if (signal.type === 'idle')
      counters.idleCounts = {
        ...counters.idleCounts,
        [signal.status]: (counters.idleCounts?.[signal.status] ?? 0) + 1,
      };
    const event = { ...signal, channel: stage.upper };
    if (isUrgent(event)) stage.session.run(() => stage.send(event));
    else stage.send(event);
  }

  write(message: unknown): boolean {
    const stage = this.stage;
    stage.write(message);
    return stage.session.writer.writable;
  }

  writeJoined(head: Uint8Array, body: Uint8Array): boolean {
    const stage = this.stage;
    stage.writeJoined(head, body);
    return stage.session.writer.writable;
  }

  admitWrite(): boolean {
    return this.stage.session.writer.admits();
  }

  retain(bytes: number): () => void {
    return this.stage.retain(bytes);
  }

  hold(what: HoldKind): () => void {
    const { stage } = this;
    const hold = { cancel: holdAs(this.channel, what, stage) };
    stage.own(hold);
    return () => {
      stage.disown(hold);
      hold.cancel();
    };
  }

  now(): number {
    return now();
  }

  readingTime(): number {
    return readingTimeOf(this.stage.session.reader);
  }

  activeAt(direction: Direction): number {
    const { counters } = this.stage.session;
    return direction === 'reads' ? counters.readAt : counters.writtenAt;
  }

  waitingSince(direction: Direction): number {
    const { reader, writer } = this.stage.session;
    return direction === 'reads' ? reader.silentSince : writer.stalledSince;
  }

  idleSince(direction: Direction): number {
    const since = direction === 'reads' ? this.waitingSince(direction) : this.activeAt(direction);
    return this.stage.session.counters.onWallClock(since);
  }

  countDropped(): void {
    this.stage.session.dropped();
  }

  fail(error: Error): void {
    this.stage.fail(error);
  }

  fault(error: unknown): void {
    this.stage.fault(error);
  }

  report(error: unknown): void {
    this.stage.session.reporter?.(error);
  }

  whenClosed(listener: (closed: SessionSignals['closed']) => void): void {
    const stage = this.stage;
    const { session } = stage;
    session.whenClosed(() => stage.guard(() => listener(session.life.signal)));
  }

  run(task: () => void): void {
    this.stage.run(task);
  }

  timer(callback: () => void): Timer {
    return new StageTimer(this.stage, callback);
  }
}

/** Its stage knows of it only while it runs, so one that is spent is forgotten. */
class StageTimer extends SchedulerTimer {
  private readonly stage: Member;

  constructor(stage: Member, callback: () => void) {
    super(callback);
    this.stage = stage;
  }

  override start(delayMs: number): void {
    super.start(delayMs);
    if (this.running) this.stage.own(this);
  }

  override cancel(): void {
    super.cancel();
    this.stage.disown(this);
  }

  protected override fire(): void {
    this.stage.run(this.callback);
  }
}

export function contextOf(stage: Member): Context {
  return new Context(stage);
}
