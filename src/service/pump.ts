import { Subscription, from, takeWhile, type ObservableInput } from 'rxjs';
import { RxwireError } from '../errors';
import type { FilterContext } from '../session/filter-types';
import { isPullable, pullerOf, type Puller } from './puller';

/** What becomes of a pushed value while the session is unwritable. */
export type Overflow = 'queue' | 'drop' | 'latest' | 'abort';

export interface PumpOptions {
  overflow?: Overflow | undefined;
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
  #puller: Puller<T> | undefined;
  #state: 'new' | 'running' | 'exhausted' | 'over' = 'new';
  #pulling = false;
  #latest: { value: T } | undefined;

  constructor(source: ObservableInput<T>, context: FilterContext<T, never>, options: PumpOptions) {
    this.pulls = isPullable(source);
    this.#source = source;
    this.#context = context;
    this.#options = options;
  }

  start(): void {
    if (this.#state !== 'new') return;
    this.#state = 'running';
    this.#attempt(() => {
      if (!this.pulls) {
        this.#subscribe();
        return;
      }
      this.#puller = pullerOf(this.#source);
      this.resume();
    });
  }

  /** Call when the session's writability changes. */
  resume(): void {
    const { channel } = this.#context;
    this.#attempt(() => {
      if (this.#latest && channel.writable) {
        const { value } = this.#latest;
        this.#latest = undefined;
        channel.write(value);
        if (this.#state === 'exhausted') this.#complete();
      }
      while (this.#puller && this.#state === 'running' && !this.#pulling && channel.writable) this.#pull(this.#puller);
    });
  }

  stop(): void {
    if (this.#state === 'over') return;
    const puller = this.#state === 'new' && this.pulls ? pullerOf(this.#source) : this.#puller;
    this.#state = 'over';
    this.#latest = undefined;
    this.#subscription.unsubscribe();
    const fault = this.#context.fault.bind(this.#context);
    try {
      const stopped = puller?.stop();
      // A stream that we destroy rejects its pending read, which is no fault.
      if (stopped instanceof Promise) stopped.catch(this.#pulling ? () => undefined : fault);
    } catch (error) {
      fault(error);
    }
  }

  #subscribe(): void {
    const running = () => this.#state === 'running' && this.#context.channel.state !== 'closed';
    // takeWhile also stops a synchronous source, which has not returned its subscription yet.
    const values = from(this.#source).pipe(takeWhile(running));
    this.#subscription.add(
      values.subscribe({
        next: (value) => {
          this.#attempt(this.#push.bind(this, value));
        },
        error: this.#fail.bind(this),
        complete: this.#complete.bind(this),
      }),
    );
  }

  #push(value: T): void {
    const { channel } = this.#context;
    const { overflow = 'queue' } = this.#options;
    if (this.#latest) this.#context.countDropped();
    this.#latest = undefined;
    if (channel.writable || overflow === 'queue') channel.write(value);
    else if (overflow === 'latest') this.#latest = { value };
    else if (overflow === 'drop') this.#context.countDropped();
    else {
      const problem = `The source emitted with ${channel.queuedBytes} bytes queued, above highWaterMark`;
      channel.abort(new RxwireError('WRITE_OVERFLOW', `${problem}, and overflow is 'abort'`));
    }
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
    } else this.#context.channel.write(result.value);
    this.#pulling = false;
  }

  #complete(): void {
    if (this.#state === 'over') return;
    this.#state = this.#latest ? 'exhausted' : 'over';
    if (!this.#latest) this.#options.done();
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
