import { isData, toBytes } from '../bytes/data';
import { sizeOf } from '../bytes/size-of';
import type { Filter } from '../contracts/events';
import type { FilterContext, FilterHooks, Timer } from '../contracts/filter';
import { builtIn } from '../pipeline/define-filter';
import { Fifo } from '../support/fifo';
import { keep } from '../support/loans';
import { DELAY, checkOptions, invalidOption, oneOf, rule } from '../support/options';

/** Options of {@link rateLimit}. Give at least one rate. */
export interface RateLimitOptions {
  bytesPerSecond?: number;
  messagesPerSecond?: number;
  /** Default `'reads'`. */
  direction?: 'reads' | 'writes';
  /** How much unused time may be saved up and spent at once. Default 100 ms. */
  burstMs?: number;
}

const RATE = rule('a number above 0', (value) => typeof value === 'number' && value > 0);

/**
 * Slows one direction of a session to a rate, by backpressure: reads are held, or writes wait as queued bytes.
 * Nothing is dropped. Directly on a byte stream, large chunks are cut up so that the flow is even.
 *
 * @example
 * ```ts
 * session.pipe(lines(), rateLimit({ messagesPerSecond: 100 }));
 * ```
 */
export function rateLimit<In, Out>(options: RateLimitOptions): Filter<In, Out> {
  checkOptions('rateLimit', options, {
    bytesPerSecond: RATE,
    messagesPerSecond: RATE,
    direction: oneOf('reads', 'writes'),
    burstMs: DELAY,
  });
  if (!options.bytesPerSecond && !options.messagesPerSecond)
    throw invalidOption('rateLimit', 'give bytesPerSecond, messagesPerSecond or both');
  return builtIn<In, Out>('rateLimit', (context) =>
    options.direction === 'writes' ? limitWrites(context, options) : limitReads(context, options),
  );
}

function limitReads<In, Out>(context: FilterContext<Out, In>, options: RateLimitOptions): FilterHooks<In, Out, Out> {
  const pacer = new Pacer<In>(
    context,
    options,
    (message) => context.emit(message),
    () => !context.readsHeld,
  );
  return {
    verbatim: true,
    message: (message) => pacer.add(message, () => context.hold('reads')),
    resume: () => pacer.drain(),
    takeUnread: () => pacer.takeAll(),
  };
}

function limitWrites<In, Out>(context: FilterContext<Out, In>, options: RateLimitOptions): FilterHooks<In, Out, Out> {
  const pacer = new Pacer<Out>(
    context,
    options,
    (message) => context.write(message),
    () => true,
  );
  return {
    writeTakes: 'as beneath',
    write: (message) => pacer.add(message, (size) => context.retain(size)),
    finishOnUnsubscribe: true,
  };
}

/** Passes messages on no faster than the rates allow. A message goes first and is paid for afterwards. */
class Pacer<T> {
  readonly #waiting = new Fifo<{ message: T; release: () => void }>();
  readonly #msPerByte: number;
  readonly #msPerMessage: number;
  readonly #burstMs: number;
  readonly #pieceSize: number;
  readonly #pass: (message: T) => void;
  readonly #mayPass: () => boolean;
  readonly #context: FilterContext<never, never>;
  readonly #timer: Timer;
  #paidUntil = -Infinity;

  constructor(
    context: FilterContext<never, never>,
    options: RateLimitOptions,
    pass: (message: T) => void,
    mayPass: () => boolean,
  ) {
    const { bytesPerSecond = Infinity, messagesPerSecond = Infinity, burstMs = 100 } = options;
    this.#msPerByte = 1000 / bytesPerSecond;
    this.#msPerMessage = 1000 / messagesPerSecond;
    this.#burstMs = burstMs;
    const cuts = messagesPerSecond === Infinity && context.carriesStream;
    this.#pieceSize = cuts ? Math.ceil(bytesPerSecond / 10) : Infinity;
    this.#pass = pass;
    this.#context = context;
    this.#mayPass = mayPass;
    this.#timer = context.timer(() => this.drain());
  }

  /** `park` is called for what has to wait, and its result when that has gone. */
  add(message: T, park: (size: number) => () => void): void {
    for (const piece of this.#cut(message)) {
      if (this.#waiting.length === 0 && this.#isDue()) this.#spend(piece);
      else this.#waiting.push({ message: keep(piece), release: park(sizeOf(piece)) });
    }
    this.#wait();
  }

  drain(): void {
    while (this.#waiting.length > 0 && this.#isDue()) {
      const { message, release } = this.#waiting.shift();
      try {
        this.#spend(message);
      } catch (error) {
        // An encoder beneath has refused it, and its writer is long gone.
        this.#context.fault(error);
      }
      release();
    }
    this.#wait();
  }

  takeAll(): T[] {
    return this.#waiting.takeAll().map(({ message, release }) => {
      release();
      return message;
    });
  }

  #isDue(): boolean {
    return this.#paidUntil <= this.#context.now() && this.#mayPass();
  }

  #wait(): void {
    if (this.#waiting.length > 0 && !this.#timer.running && this.#mayPass())
      this.#timer.start(this.#paidUntil - this.#context.now());
  }

  #spend(message: T): void {
    const cost = Math.max(this.#msPerMessage, this.#msPerByte * sizeOf(message));
    this.#paidUntil = Math.max(this.#paidUntil, this.#context.now() - this.#burstMs) + cost;
    this.#pass(message);
  }

  #cut(message: T): T[] {
    const size = this.#pieceSize;
    if (!isData(message) || sizeOf(message) <= size) return [message];
    const bytes = toBytes(message);
    return Array.from(
      { length: Math.ceil(bytes.length / size) },
      (_, i) => bytes.subarray(i * size, (i + 1) * size) as T,
    );
  }
}
