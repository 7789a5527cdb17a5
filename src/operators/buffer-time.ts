import { Observable, asyncScheduler, type OperatorFunction, type SchedulerLike, type Subscriber } from 'rxjs';
import { Gate } from '../support/gate';
import { keep } from '../support/loans';
import { nameOf } from '../support/named';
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
  return (source) => {
    const name = nameOf('bufferTime');
    return new Observable((subscriber) => {
      const buffers = new Buffers(name, plan, subscriber);
      subscribeWithin(subscriber, source, {
        next: (value) => buffers.add(value),
        error: (error) => subscriber.error(error),
        complete: () => buffers.end(),
      });
      return () => buffers.clear();
    });
  };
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
  readonly name: string;
  /** Closes it early, when one of its sessions is being closed and would have to wait for it. */
  readonly hurry: () => void;
  strays: number;
}

/** The open buffers of one subscription. It is the source of what it emits, since a batch has no one source. */
class Buffers<T> {
  readonly name: string;
  readonly #plan: Plan;
  readonly #subscriber: Subscriber<T[]>;
  readonly #time: HeldTime;
  readonly #gate = new Gate();
  readonly #valve = new Valve(() => this.#follow());
  /** Never changed in place, so that a loop over it may open and close. */
  #open: readonly Batch<T>[] = [];

  constructor(name: string, plan: Plan, subscriber: Subscriber<T[]>) {
    this.name = name;
    this.#plan = plan;
    this.#subscriber = subscriber;
    this.#time = new HeldTime(plan.scheduler, subscriber);
    if (plan.everyMs >= 0) this.#beginLater();
    this.#startTimer(this.#begin());
  }

  /** As a holder: while it is held, it waits for those who hold it. */
  get behind(): Valve {
    return this.#valve;
  }

  add(value: T): void {
    const origin = currentOrigin();
    const full = this.#full;
    const weight = Math.max(origin.strays ?? 0, full && !origin.source ? 1 : 0);
    if ((full && this.#gate.shut(this) > MAX_STRAYS) || this.#open[0]?.strays + weight > MAX_STRAYS) {
      refuse(this.name, origin, this.#subscriber);
      return;
    }
    for (const batch of this.#open) {
      for (const life of origin.lives) if (!batch.lives.has(life)) batch.lives.set(life, life.hold(batch));
      batch.strays += weight;
      if (batch.values.push(keep(value)) >= this.#plan.size) this.#close(batch);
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
    // Those that are older and still open have its values too, and go first.
    const hurry = () => this.#open.slice(0, this.#open.indexOf(batch) + 1).forEach((each) => this.#close(each));
    const batch: Batch<T> = { name: this.name, values: [], lives: new Map(), hurry, strays: 0 };
    this.#open = [...this.#open, batch];
    return batch;
  }

  #startTimer(batch: Batch<T>): void {
    if (this.#open.includes(batch)) batch.cancelTimer = this.#time.after(this.#plan.spanMs, () => this.#close(batch));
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
    deliverFrom({ source: this.#valve, lives: [new Lives(this.name, [...lives.keys()])], strays }, () =>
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
