import type { CompositeBuffer } from '../bytes/composite-buffer';
import { isData, type Data } from '../bytes/data';
import type { Filter } from '../contracts/events';
import type { FilterContext } from '../contracts/filter';
import { RxwireError, show, toError } from '../errors';
import { FUNCTION, checkOptions, checkValue, required } from '../support/options';
import { DECODE_RULES, frameTooLong, framing, unencodable, type DecodeOptions, type Framer } from './decode-loop';
import { TextBytes, encodeText, type EncodedText } from './text-bytes';

/** Turns bytes into messages, for one session. */
export interface Decoder<In> {
  /**
   * Takes one frame off the front of `input` and returns its message, or returns undefined to wait for more bytes.
   * Throws on bad input; for `onInvalid: 'skip'` to go on, it takes the bad bytes off first.
   */
  decode(input: CompositeBuffer): In | undefined;
  /** Like `decode`, for the bytes that are left when the input has ended. Any that it leaves are TRUNCATED. */
  end?(input: CompositeBuffer): In | undefined;
  /** True while it keeps part of a frame in its own state. Those bytes then count toward `maxLength`. */
  readonly midFrame?: boolean | undefined;
  /** How many bytes `input` must hold before it can go on, if it knows. Over `maxLength`, that fails at once. */
  readonly needs?: number | undefined;
  /** The frame in progress is given up. Forget it, after putting its bytes back with `input.prepend` if you can. */
  reset?(input: CompositeBuffer): void;
}

/** A decoder with its encoder. */
export interface Codec<In, Out> extends Decoder<In> {
  /** The bytes of one message. Throws if it has none. */
  encode(message: Out): Data;
}

const DEFAULT_CODEC_LENGTH = 16 * 1024 * 1024;
/** A decoder that returns this many messages in a row without taking a byte has forgotten to take them. */
const MAX_FREE_MESSAGES = 100_000;

/**
 * A filter from a codec of your own. `create` runs once for each session. Without an `encode`, bytes and text are
 * written as they are. `maxLength` is 16 MiB by default.
 *
 * @example
 * ```ts
 * const int32s = codec<number, number>(() => ({
 *   decode: (input) => (input.length >= 4 ? input.getInt32() : undefined),
 *   encode: (n) => IoBuffer.allocate(4).putInt32(n).flip().toBytes(),
 * }));
 * ```
 */
export function codec<In, Out = Data>(
  create: () => Decoder<In> & Partial<Pick<Codec<In, Out>, 'encode'>>,
  options: DecodeOptions = {},
): Filter<Data, Data, In, Out | (Uint8Array extends Out ? EncodedText : never)> {
  checkValue('codec', 'create', create, required(FUNCTION));
  checkOptions('codec', options, DECODE_RULES);
  return framing(
    'codec',
    () => new UserFramer<In, unknown>(create(), options.maxLength ?? DEFAULT_CODEC_LENGTH),
    options,
  );
}

/** Holds a user's codec to the limits. */
class UserFramer<In, Out> implements Framer<In, Out> {
  recoverable = true;
  readonly #codec: Decoder<In> & Partial<Codec<In, Out>>;
  readonly #maxLength: number;
  /** How much of the current frame the codec has taken. */
  #taken = 0;
  #freeMessages = 0;

  constructor(own: Decoder<In> & Partial<Codec<In, Out>>, maxLength: number) {
    this.#codec = own;
    this.#maxLength = maxLength;
  }

  get encodesValues(): boolean {
    return this.#codec.encode !== undefined;
  }

  get midFrame(): boolean {
    return this.#codec.midFrame === true;
  }

  decode(input: CompositeBuffer): In | undefined {
    for (;;) {
      const before = input.length;
      if (before === 0 && !this.midFrame) return undefined;
      const message = this.#step(input, 'decode');
      if (message !== undefined) return message;
      if (input.length >= before) break;
    }
    this.#checkLength(this.#taken + Math.max(input.length, this.#codec.needs ?? 0), false);
    return undefined;
  }

  end(input: CompositeBuffer): In | undefined {
    return input.length > 0 || this.midFrame ? this.#step(input, 'end') : undefined;
  }

  reset(input: CompositeBuffer): void {
    this.#taken = 0;
    this.#codec.reset?.(input);
  }

  encode(message: Out, context: FilterContext<Data, never>): void {
    let data: unknown;
    try {
      data = this.#encode(message);
    } catch (cause) {
      if (cause instanceof RxwireError && cause.code === 'UNENCODABLE') throw cause;
      throw new RxwireError('UNENCODABLE', `The encoder refused the message: ${toError(cause).message}`, { cause });
    }
    if (!isData(data)) {
      const problem = `The encoder must return a Uint8Array or a string, not ${show(data)}`;
      throw new RxwireError('UNENCODABLE', `${problem}; for an IoBuffer, return buffer.flip().toBytes()`);
    }
    context.write(data);
  }

  #encode(message: Out): unknown {
    const own = this.#codec;
    if (!own.encode) {
      if (!isData(message)) throw unencodable(`The codec has no encode, so it can't write ${show(message)}`);
      return message;
    }
    return message instanceof TextBytes ? encodeText(own as Codec<In, Out>, message) : own.encode(message);
  }

  #step(input: CompositeBuffer, hook: 'decode' | 'end'): In | undefined {
    const before = input.length;
    let message: In | undefined;
    try {
      message = this.#codec[hook]?.(input);
    } catch (error) {
      this.recoverable = input.length < before;
      this.#taken = 0;
      throw error;
    }
    const size = this.#taken + before - input.length;
    this.#taken = message === undefined && this.midFrame ? size : 0;
    if (message === undefined) return undefined;
    this.#checkLength(size, true);
    this.#freeMessages = size > 0 ? 0 : this.#freeMessages + 1;
    if (this.#freeMessages < MAX_FREE_MESSAGES) return message;
    this.recoverable = false;
    throw new RxwireError(
      'INVALID_STATE',
      `The codec's ${hook} keeps returning messages without taking bytes off its input; to wait for more, return undefined`,
    );
  }

  #checkLength(size: number, whole: boolean): void {
    if (size <= this.#maxLength) return;
    this.recoverable = whole;
    throw frameTooLong(
      whole ? `A frame of ${size} bytes` : `A frame of at least ${size} bytes, whose end can't be found to skip to,`,
      this.#maxLength,
    );
  }
}
