import { Subscription, from, takeWhile, type ObservableInput } from 'rxjs';
import { isData } from '../bytes/data';
import type { FilterContext } from '../contracts/filter';
import { factsOf, runLast, takesWrites } from '../session/control';
import { Gate } from '../support/gate';
import { keepAll } from '../support/loans';
import { Valve, deliverFrom } from '../support/origin';
import { isPullable, keepErrors, pullerOf, type Puller } from '../support/puller';
import { PushWriter, type Overflow } from './push-writer';

export interface PumpOptions {
  overflow?: Overflow | 'hold' | undefined;
  done(): void;
  failed(error: unknown): void;
}

/** Writes a source to a session: by pulling while it is writable, or as the source pushes. */
export class Pump<T> {
  readonly pulls: boolean;
  readonly #source: ObservableInput<T>;
  readonly #context: FilterContext<T, never>;
  readonly #options: PumpOptions;
  readonly #subscription = new Subscription();
  readonly #gate = new Gate();
  /** For an operator in an `outbound` beneath, whose backlog is not in the write queue. */
  readonly #valve = new Valve(() => this.writabilityChanged());
  #puller: Puller<T> | undefined;
  #state: 'new' | 'running' | 'over' = 'new';
  #pulling = false;
  /** How many queued bytes do not stop it, though the session is unwritable. Negative while it waits for a flush. */
  #ceiling = 0;
  #pusher: PushWriter<T> | undefined;

  constructor(source: ObservableInput<T>, context: FilterContext<T, never>, options: PumpOptions) {
    // Taken apart into characters or numbers, these are never what was meant.
    this.#source = isData(source) ? [source as T] : source;
    this.pulls = isPullable(this.#source);
    keepErrors(source);
    this.#context = context;
    this.#options = options;
  }

  start(): void {
    if (this.#state !== 'new') return;
    this.#state = 'running';
    this.#attempt(() => {
      if (this.pulls) this.#puller = pullerOf(this.#source);
      // What a source gives at once does not come from the event that has started it.
      else deliverFrom(undefined, () => this.#subscribe());
      this.resume();
    });
  }

  /** Call when the session's writability changes. */
  writabilityChanged(): void {
    runLast(this.#context.channel, () => this.resume());
  }

  resume(): void {
    const { channel } = this.#context;
    this.#attempt(() => {
      while (this.#puller && this.#state === 'running' && !this.#pulling && this.#hasRoom) this.#pull(this.#puller);
    });
    if (channel.writable || this.#context.removed) this.#gate.open();
    if (this.#context.removed) this.#paceAlone();
    if (!factsOf(channel).accepting) this.abandon();
  }

  /** Stops, and reports that as the source's end. */
  abandon(): void {
    if (this.#state !== 'running') return;
    // A generator goes on until its next `yield`, perhaps with a lent frame.
    keepAll();
    this.stop();
    this.#options.done();
  }

  stop(): void {
    if (this.#state === 'over') return;
    const puller = this.#state === 'new' && this.pulls ? pullerOf(this.#source) : this.#puller;
    this.#state = 'over';
    this.#pusher?.flush();
    this.#subscription.unsubscribe();
    this.#gate.open();
    const fault = this.#context.fault.bind(this.#context);
    try {
      const stopped = puller?.stop();
      // A stream that we destroy rejects its pending read, which is no fault.
      if (stopped instanceof Promise) stopped.catch(this.#pulling ? () => undefined : fault);
    } catch (error) {
      fault(error);
    }
  }

  get #hasRoom(): boolean {
    const { channel } = this.#context;
    if (this.#valve.holds > 0) return false;
    return channel.writable || (channel.queuedBytes < this.#ceiling && takesWrites(channel));
  }

  /** In a filter that is being removed, the queue may be full of writes that wait for ours. So we go by ours alone. */
  #paceAlone(): void {
    const { channel } = this.#context;
    if (!this.#puller || this.#state !== 'running' || this.#pulling || this.#ceiling < 0) return;
    this.#ceiling = -1;
    const complete = () => {
      this.#ceiling = channel.queuedBytes + factsOf(channel).limits.highWaterMark + 1;
      runLast(channel, () => this.resume());
    };
    channel.flushed().subscribe({ complete, error: () => this.abandon() });
  }

  #subscribe(): void {
    const { channel } = this.#context;
    const { overflow } = this.#options;
    const pusher = (this.#pusher = new PushWriter(channel, overflow === 'hold' ? 'queue' : overflow));
    const running = () => this.#state === 'running' && channel.state !== 'closed';
    // takeWhile also stops a synchronous source, which has not returned its subscription yet.
    const values = from(this.#source).pipe(takeWhile(running));
    this.#subscription.add(
      values.subscribe({
        next: (value) => {
          this.#attempt(() => pusher.push(value));
          if (overflow === 'hold' && !channel.writable && running() && !this.#context.removed) this.#gate.shut(channel);
        },
        error: this.#fail.bind(this),
        complete: this.#complete.bind(this),
      }),
    );
  }

  #pull(puller: Puller<T>): void {
    this.#pulling = true;
    const result = puller.next();
    if (!('then' in result)) {
      this.#take(result);
      return;
    }
    result.then((settled) => {
      if (this.#state !== 'running') return;
      this.#attempt(this.#take.bind(this, settled));
      this.resume();
    }, this.#fail.bind(this));
  }

  #take(result: IteratorResult<T>): void {
    if (result.done) {
      this.#puller = undefined;
      this.#complete();
    } else deliverFrom(this.#valve, () => this.#context.channel.write(result.value));
    this.#pulling = false;
  }

  #complete(): void {
    if (this.#state === 'over') return;
    this.#state = 'over';
    this.#pusher?.flush();
    this.#gate.open();
    this.#options.done();
  }

  #fail(error: unknown): void {
    if (this.#state === 'over') return;
    this.stop();
    this.#options.failed(error);
  }

  #attempt(task: () => void): void {
    try {
      task();
    } catch (error) {
      this.#fail(error);
    }
  }
}
