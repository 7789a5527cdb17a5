import { Observable, asyncScheduler, type OperatorFunction, type SchedulerLike, type Subscriber } from 'rxjs';
import { Gate } from '../support/gate';
import { checkValue, required, rule } from '../support/options';
import { Valve, currentOrigin, deliverFrom, type Life } from '../support/origin';
import { MAX_STRAYS, refuse } from './backlog';
import { HeldTime } from './held-time';
import { Lives } from './origins';
import { subscribeWithin } from './subscribe-within';

/** A buffer with no size of its own holds its sources from this many values on, until its time is up. */
const OPEN_SIZE = 100_000;
const SPAN = required(rule('a number of milliseconds', (value) => typeof value === 'number'));
const AMOUNT = rule('a number or null', (value) => value === null || typeof value === 'number');

/**
 * RxJS's `bufferTime`. While an operator further on holds it, it holds whatever delivers to it, and its clock stands
 * still. The sessions that a buffer's values came from stay open until it has been worked on.
 *
 * @example
 * ```ts
 * session.pipe(lines(), messages(), bufferTime(100, null, 1000), concatMap((rows) => store.get(rows.join())));
 * ```
 */
export function bufferTime<T>(bufferTimeSpan: number, scheduler?: SchedulerLike): OperatorFunction<T, T[]>;
/** With `bufferCreationInterval`, a new buffer opens that often. Otherwise one opens when the last has closed. */
export function bufferTime<T>(
  bufferTimeSpan: number,
  bufferCreationInterval: number | null | undefined,
  scheduler?: SchedulerLike,
): OperatorFunction<T, T[]>;
/** A buffer also closes when it has `maxBufferSize` values. */
export function bufferTime<T>(
  bufferTimeSpan: number,
  bufferCreationInterval: number | null | undefined,
  maxBufferSize: number,
  scheduler?: SchedulerLike,
): OperatorFunction<T, T[]>;
export function bufferTime<T>(spanMs: number, ...rest: unknown[]): OperatorFunction<T, T[]> {
  const hasScheduler = typeof (rest.at(-1) as Partial<SchedulerLike> | null | undefined)?.schedule === 'function';
  const scheduler = hasScheduler ? (rest.pop() as SchedulerLike) : asyncScheduler;
  const [everyMs, size] = rest as (number | null | undefined)[];
  checkValue('bufferTime', 'bufferTimeSpan', spanMs, SPAN);
  checkValue('bufferTime', 'bufferCreationInterval', everyMs, AMOUNT);
  checkValue('bufferTime', 'maxBufferSize', size, AMOUNT);
  const plan = { spanMs, everyMs: everyMs ?? -1, size: size || Infinity, scheduler };
  return (source) =>
    new Observable((subscriber) => {
      const buffers = new Buffers(plan, subscriber);
      subscribeWithin(subscriber, source, {
        next: (value) => buffers.add(value),
        error: (error) => subscriber.error(error),
        complete: () => buffers.end(),
      });
      return () => buffers.clear();
    });
}

interface Plan {
  readonly spanMs: number;
  /** Negative if each buffer follows the one before. */
  readonly everyMs: number;
  readonly size: number;
  readonly scheduler: SchedulerLike;
}

interface Batch<T> {
  readonly values: T[];
  /** With what lets each close. */
  readonly lives: Map<Life, () => void>;
  cancelTimer?: () => void;
  /** Also called early, when one of its sessions is being closed and would have to wait for it. */
  readonly close: () => void;
  strays: number;
}

/** The open buffers of one subscription. It is the source of what it emits, since a batch has no one source. */
class Buffers<T> {
  readonly #plan: Plan;
  readonly #subscriber: Subscriber<T[]>;
  readonly #time: HeldTime;
  readonly #gate = new Gate();
  readonly #valve = new Valve(() => this.#follow());
  /** Never changed in place, so that a loop over it may open and close. */
  #open: readonly Batch<T>[] = [];

  constructor(plan: Plan, subscriber: Subscriber<T[]>) {
    this.#plan = plan;
    this.#subscriber = subscriber;
    this.#time = new HeldTime(plan.scheduler, subscriber);
    if (plan.everyMs >= 0) this.#beginLater();
    this.#startTimer(this.#begin());
  }

  add(value: T): void {
    const origin = currentOrigin();
    const full = this.#full;
    const weight = Math.max(origin.strays ?? 0, full && !origin.source ? 1 : 0);
    if ((full && this.#gate.shut() > MAX_STRAYS) || this.#open[0]?.strays + weight > MAX_STRAYS) {
      refuse('bufferTime', origin, this.#subscriber);
      return;
    }
    for (const batch of this.#open) {
      for (const life of origin.lives) if (!batch.lives.has(life)) batch.lives.set(life, life.hold(false, batch.close));
      batch.strays += weight;
      if (batch.values.push(value) >= this.#plan.size) this.#close(batch);
    }
  }

  end(): void {
    while (this.#open.length > 0) this.#emit(this.#open[0]);
    this.#subscriber.complete();
  }

  clear(): void {
    for (const { lives } of this.#open) for (const letClose of lives.values()) letClose();
    this.#open = [];
    this.#gate.open();
  }

  get #full(): boolean {
    return this.#valve.holds > 0 || (this.#plan.size === Infinity && this.#open[0]?.values.length >= OPEN_SIZE);
  }

  #beginLater(): void {
    this.#time.after(this.#plan.everyMs, () => {
      this.#startTimer(this.#begin());
      this.#beginLater();
    });
  }

  #begin(): Batch<T> {
    const batch: Batch<T> = { values: [], lives: new Map(), close: () => this.#close(batch), strays: 0 };
    this.#open = [...this.#open, batch];
    return batch;
  }

  #startTimer(batch: Batch<T>): void {
    if (this.#open.includes(batch)) batch.cancelTimer = this.#time.after(this.#plan.spanMs, batch.close);
  }

  /** The next buffer opens first, since emitting may end a hold and so bring values. Its time starts afterwards. */
  #close(batch: Batch<T>): void {
    if (!this.#open.includes(batch)) return;
    const next = this.#plan.everyMs < 0 ? this.#begin() : undefined;
    this.#emit(batch);
    if (next) this.#startTimer(next);
    this.#follow();
  }

  #emit(batch: Batch<T>): void {
    const { values, lives, strays } = batch;
    batch.cancelTimer?.();
    this.#open = this.#open.filter((other) => other !== batch);
    deliverFrom({ source: this.#valve, lives: [new Lives([...lives.keys()])], strays }, () =>
      this.#subscriber.next(values),
    );
    for (const letClose of lives.values()) letClose();
  }

  /** Has the clock and the gate follow the valve. */
  #follow(): void {
    if (this.#valve.holds === 0) this.#time.resume();
    else this.#time.stop();
    if (!this.#full) this.#gate.open();
  }
}
