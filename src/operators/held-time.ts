import { asyncScheduler, type SchedulerLike, type Subscription } from 'rxjs';
import { now } from '../support/clock';

interface Alarm {
  /** What was left when it was last started. */
  leftMs: number;
  startedAt: number;
  action: Subscription | undefined;
  readonly ring: () => void;
}

/** Timers that all stand still together, and so keep their distances. */
export class HeldTime {
  readonly #scheduler: SchedulerLike;
  readonly #lifetime: Subscription;
  readonly #alarms = new Set<Alarm>();
  #stopped = false;

  constructor(scheduler: SchedulerLike, lifetime: Subscription) {
    this.#scheduler = scheduler;
    this.#lifetime = lifetime;
  }

  /** Returns what cancels it. */
  after(delayMs: number, ring: () => void): () => void {
    const alarm: Alarm = { leftMs: delayMs, startedAt: 0, action: undefined, ring };
    this.#alarms.add(alarm);
    if (!this.#stopped) this.#start(alarm, this.#now());
    return () => this.#cancel(alarm);
  }

  stop(): void {
    if (this.#stopped) return;
    this.#stopped = true;
    const time = this.#now();
    for (const alarm of this.#alarms) {
      alarm.action?.unsubscribe();
      alarm.leftMs = Math.max(alarm.leftMs - Math.floor(time - alarm.startedAt), 0);
    }
  }

  resume(): void {
    if (!this.#stopped) return;
    this.#stopped = false;
    const time = this.#now();
    for (const alarm of this.#alarms) this.#start(alarm, time);
  }

  /** RxJS's own schedulers tell the wall clock, which may step. */
  #now(): number {
    return this.#scheduler.now === asyncScheduler.now ? now() : this.#scheduler.now();
  }

  #start(alarm: Alarm, time: number): void {
    const ring = () => {
      this.#cancel(alarm);
      alarm.ring();
    };
    alarm.startedAt = time;
    this.#lifetime.add((alarm.action = this.#scheduler.schedule(ring, alarm.leftMs)));
  }

  #cancel(alarm: Alarm): void {
    this.#alarms.delete(alarm);
    alarm.action?.unsubscribe();
  }
}
