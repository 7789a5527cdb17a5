// The one loop that drives every decoder.
//
// | state   | on more input       | on `resume`   | on `inputClosed`                     |
// | ------- | ------------------- | ------------- | ------------------------------------ |
// | reading | decode while we can | the same      | becomes ending                       |
// | ending  | -                   | decode, `end` | -                                    |
// | over    | -                   | -             | - (failed, or the event has gone up) |
import { CompositeBuffer } from '../bytes/composite-buffer';
import { isBytes, toBytes, type Data } from '../bytes/data';
import { own } from '../bytes/lent';
import type { Filter } from '../contracts/events';
import type { FilterContext, FilterHooks, Timer } from '../contracts/filter';
import { RxwireError, codeOf, escapeText, show, toError } from '../errors';
import { builtIn } from '../pipeline/define-filter';
import { counted } from '../support/counted';
import { DURATION, LIMIT, oneOf } from '../support/options';

/** The options that all decoders share. */
export interface DecodeOptions {
  /** The size of the largest message, in bytes. */
  maxLength?: number;
  /** After bad input, `'close'` the session (the default), or `'skip'` to the next good frame. */
  onInvalid?: 'close' | 'skip';
  /** How long a frame may take to arrive, from its first byte; with `'skip'`, a late one is discarded. Off by default. */
  frameTimeoutMs?: number;
}

export const DECODE_RULES = { maxLength: LIMIT, onInvalid: oneOf('close', 'skip'), frameTimeoutMs: DURATION };

/** A codec's state for one session, as the loop sees it. It enforces `maxLength` itself. */
export interface Framer<In, Out> {
  /** Takes one frame from `input`, or returns undefined if it needs more. Throws on bad input. */
  decode(input: CompositeBuffer): In | undefined;
  /** Like `decode`, for what is left when the input has ended. */
  end?(input: CompositeBuffer): In | undefined;
  encode(message: Out, context: FilterContext<Data, never>): void;
  /** Whether `encode` takes more than bytes or text. */
  readonly encodesValues?: boolean;
  /** Whether nothing that it returns or keeps refers to the bytes of `input`, as when it makes text of them. */
  readonly copies?: boolean;
  /** Whether, after `decode` has thrown, it can go on to the next frame. */
  readonly recoverable: boolean;
  /** Whether part of a frame has been taken out of `input`. */
  readonly midFrame?: boolean;
  /** The start of a frame has been given up. Drop the rest of it, if it can be told from a new frame. */
  skipRest?(): void;
  /** `input` is about to be emptied from outside. Put back what has been taken of a frame, and forget it. */
  reset?(input: CompositeBuffer): void;
}

export function frameTooLong(what: string, maxLength: number): RxwireError {
  return new RxwireError(
    'FRAME_TOO_LONG',
    `${what} is over the limit of ${maxLength} bytes; maxLength sets this limit`,
  );
}

export function unencodable(problem: string): RxwireError {
  return new RxwireError('UNENCODABLE', problem);
}

/** Ours passes as it is, but for a read past a buffer's end. Anything else that a parser throws is bad input too. */
export function asBadInput(error: unknown): Error {
  if (error instanceof RxwireError && error.code !== 'OUT_OF_RANGE') return error;
  return new RxwireError('MALFORMED', `The input could not be decoded: ${escapeText(toError(error).message)}`, {
    cause: error,
  });
}

/** A misuse of the language or of a buffer is a fault in the decoder, whatever input led to it. */
function isBug(error: unknown): boolean {
  if (codeOf(error) === 'INVALID_STATE') return true;
  return ['TypeError', 'ReferenceError'].includes(toError(error).name) && codeOf(error) === undefined;
}

/** Reports bad input as `onInvalid` asks. */
export function rejectInput(context: FilterContext<never, never>, error: Error, skip: boolean): void {
  if (skip) context.signal({ type: 'exceptionCaught', error });
  else context.fail(error);
}

export function bytesOf(message: unknown): Uint8Array {
  if (isBytes(message)) return message;
  if (typeof message === 'string') return toBytes(message);
  const problem = `A decoder needs bytes or text, but received ${show(message)}`;
  throw new RxwireError('MALFORMED', `${problem}; check the order of the filters`);
}

/** Chunks below this size are copied together, since each costs about 200 bytes to keep. */
const SMALL_CHUNK = 1024;
export const MAX_DETACHED = 8192;

export class DecodeLoop<In, Out> implements FilterHooks<Data, Data, Out> {
  readonly emits = 'frames';
  protected readonly input: CompositeBuffer;
  protected readonly context: FilterContext<Data, In>;
  private readonly framer: Framer<In, Out>;
  private readonly options: DecodeOptions;
  /** A datagram may be lost, so no frame goes on in the next one: the end of each is an end of input. */
  private readonly datagrams: boolean;
  private running = false;
  private onEnd: (() => void) | undefined = undefined;
  /** In reading time. */
  private frameStartedAt: number | undefined = undefined;
  private frameTimer: Timer | undefined = undefined;

  constructor(
    context: FilterContext<Data, In>,
    framer: Framer<In, Out>,
    options: DecodeOptions,
    input = new CompositeBuffer(),
  ) {
    this.input = input;
    this.context = context;
    this.framer = framer;
    this.options = options;
    this.datagrams = context.channel.transport.framing === 'datagram';
  }

  message(data: Data): void {
    const { input } = this;
    const chunk = bytesOf(data);
    const inPlace = input.length === 0 && this.framer.copies === true;
    if (input.length === 0) input.append(inPlace ? chunk : this.secure(chunk));
    else if (chunk.length < SMALL_CHUNK) input.appendCopy(chunk);
    else input.appendAdjoining(this.secure(chunk));
    this.run();
    const rest = inPlace && input.removeFirst();
    if (rest) input.append(own(rest));
  }

  get borrows(): boolean {
    return this.framer.copies === true;
  }

  get writeTakes(): 'data' | 'values' {
    return this.framer.encodesValues ? 'values' : 'data';
  }

  write(message: Out): void {
    this.framer.encode(message, this.context);
  }

  resume(): void {
    this.run();
  }

  inputClosed(done: () => void): void {
    this.onEnd = done;
    this.run();
  }

  takeUnread(): Data[] {
    this.framer.reset?.(this.input);
    this.frameStartedAt = undefined;
    const unread = this.input.chunks().map(own);
    this.input.clear();
    return unread;
  }

  waiting(): string | undefined {
    const { length } = this.input;
    if (this.context.readsHeld && length > 0) return `${counted(length, 'byte')} to decode`;
    if (this.framer.midFrame) return 'the start of an unfinished frame';
    return length > 0 ? `${counted(length, 'byte')} of an unfinished frame` : undefined;
  }

  /** Gives the bytes of `chunk`, in a form that stays as it is while they are in `input`. */
  protected secure(chunk: Uint8Array): Uint8Array {
    return own(chunk);
  }

  protected emit(frame: In): void {
    this.context.emit(frame);
  }

  private get partial(): boolean {
    return this.input.length > 0 || this.framer.midFrame === true;
  }

  /** A few bytes left over must not keep a whole read buffer alive. */
  private detachRest(): void {
    const { length } = this.input;
    if (length === 0 || length > MAX_DETACHED) return;
    if ((this.input.firstChunk()?.buffer.byteLength ?? 0) <= 4 * length + SMALL_CHUNK) return;
    const rest = this.input.copy();
    this.input.clear().append(rest);
  }

  protected run(): void {
    if (this.running) return;
    this.running = true;
    const { context, input } = this;
    const framer = this.framer;
    while (!context.readsHeld) {
      let frame: In | undefined;
      try {
        frame = framer.decode(input);
        if (frame === undefined && (this.onEnd || this.datagrams) && !context.removed) frame = framer.end?.(input);
      } catch (error) {
        this.frameStartedAt = undefined;
        if (isBug(error)) context.report(error);
        // The next datagram is a fresh start, whatever is wrong with this one.
        if (this.datagrams && !framer.recoverable) this.abandonFrame(asBadInput(error));
        else rejectInput(context, asBadInput(error), this.options.onInvalid === 'skip' && framer.recoverable);
        continue;
      }
      if (frame === undefined) {
        this.starved();
        break;
      }
      this.frameStartedAt = undefined;
      this.emit(frame);
    }
    this.running = false;
  }

  private starved(): void {
    const onEnd = this.onEnd;
    this.detachRest();
    if (onEnd || this.datagrams) {
      this.onEnd = undefined;
      if (this.partial) {
        const error = new RxwireError(
          'TRUNCATED',
          `The input ended inside a frame, with ${this.input.length} bytes unread`,
        );
        this.abandonFrame(error);
      }
      if (this.datagrams) this.takeUnread();
      onEnd?.();
    } else if (this.options.frameTimeoutMs !== undefined) this.watchFrame(this.options.frameTimeoutMs);
  }

  private abandonFrame(error: Error): void {
    this.takeUnread();
    // A decoder that cannot forget its part of the frame would misread the next one.
    rejectInput(this.context, error, this.options.onInvalid === 'skip' && !this.partial);
  }

  private watchFrame(timeoutMs: number): void {
    if (!this.partial) {
      this.frameStartedAt = undefined;
      return;
    }
    this.frameStartedAt ??= this.context.readingTime();
    this.frameTimer ??= this.context.timer(() => this.checkFrame(timeoutMs));
    if (!this.frameTimer.running) this.frameTimer.start(timeoutMs);
  }

  /** Only the time in which the peer was free to send counts. A hold stops the frame's clock, and does not reset it. */
  private checkFrame(timeoutMs: number): void {
    const { context } = this;
    if (this.frameStartedAt === undefined || !this.frameTimer) return;
    const unreadMs = context.now() - this.frameTimer.ranOutAt;
    const left = this.frameStartedAt + timeoutMs + unreadMs - context.readingTime();
    const held = context.now() <= context.waitingSince('reads') || context.readsHeld;
    if (left > 0 || held) this.frameTimer.start(held ? Math.max(left, timeoutMs / 8) : left);
    else {
      const problem = `A frame was still incomplete after ${timeoutMs} ms; frameTimeoutMs sets this limit`;
      this.abandonFrame(new RxwireError('FRAME_TIMEOUT', problem));
      this.framer.skipRest?.();
    }
  }
}

/** A filter that runs a new framer on each session. */
export function framing<In, Out>(
  kind: string,
  create: () => Framer<In, Out>,
  options: DecodeOptions,
): Filter<Data, Data, In, Out> {
  return builtIn<Data, Data, In, Out>(kind, (context) => new DecodeLoop(context, create(), options));
}
