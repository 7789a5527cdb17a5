import type { CompositeBuffer } from '../bytes/composite-buffer';
import { toBytes, type Data } from '../bytes/data';
import { checkInteger } from '../bytes/numbers';
import { readVarint, varintSizeAt } from '../bytes/varint';
import { FUNCTION, checkSomeOptions, required } from '../support/options';
import type { Codec, Decoder } from './codec';

/** A step of a straight-line decoder, to be taken with `yield*`. */
export type Decoding<T> = Generator<void, T, void>;

/** What a straight-line decoder can ask for. Each step waits until its bytes have arrived. */
export interface FrameReader {
  bytes(count: number): Decoding<Uint8Array>;
  /** The next `count` bytes, which are left to be read. */
  peek(count: number): Decoding<Uint8Array>;
  /** An unsigned integer of 1 to 6 bytes. */
  uint(size: number, options?: { littleEndian?: boolean }): Decoding<number>;
  /** A signed integer of 1 to 6 bytes. */
  int(size: number, options?: { littleEndian?: boolean }): Decoding<number>;
  /** An unsigned Protocol Buffers varint. */
  varint(): Decoding<number>;
  /** The bytes before `delimiter`, which is read too. */
  until(delimiter: Data): Decoding<Uint8Array>;
}

/**
 * A codec whose decoder is straight-line code. `decode` is run once for each frame, and is paused, not restarted,
 * when bytes run out. Give the result to `codec`, whose limits then apply.
 *
 * @example
 * ```ts
 * codec(() => generatorCodec({
 *   *decode(read) {
 *     const kind = yield* read.uint(1);
 *     return { kind, body: yield* read.bytes(yield* read.uint(2)) };
 *   },
 *   encode: (reply: Uint8Array) => reply,
 * }));
 * ```
 */
export function generatorCodec<In, Out>(steps: {
  decode: (read: FrameReader) => Decoding<In | undefined>;
  encode: (message: Out) => Data;
}): Codec<In, Out>;
/** A decoder alone. */
export function generatorCodec<In>(steps: { decode: (read: FrameReader) => Decoding<In | undefined> }): Decoder<In>;
export function generatorCodec<In, Out>(steps: {
  decode: (read: FrameReader) => Decoding<In | undefined>;
  encode?: (message: Out) => Data;
}): Decoder<In> & Partial<Codec<In, Out>> {
  checkSomeOptions('generatorCodec', steps, { decode: required(FUNCTION), encode: FUNCTION });
  let frame: { reader: Reader; run: Decoding<In | undefined> } | undefined;
  return {
    encode: steps.encode,
    get needs() {
      return frame?.reader.needs;
    },
    decode(input) {
      if (!frame) {
        const reader = new Reader(input);
        frame = { reader, run: steps.decode(reader) };
      }
      let result: IteratorResult<void, In | undefined> | undefined;
      try {
        result = frame.run.next();
        return result.done ? result.value : undefined;
      } finally {
        if (result?.done !== false) {
          input.skip(frame.reader.position);
          frame = undefined;
        }
      }
    },
    reset() {
      frame = undefined;
    },
  };
}

/** Reads by index and leaves the bytes in place until the frame is whole, so that a protocol switch gets them all. */
class Reader implements FrameReader {
  position = 0;
  needs = 0;
  readonly #input: CompositeBuffer;

  constructor(input: CompositeBuffer) {
    this.#input = input;
  }

  *bytes(count: number): Decoding<Uint8Array> {
    checkInteger(count, 0, Number.MAX_SAFE_INTEGER, 'A count of bytes');
    while (this.#lacks(count)) yield;
    return this.#input.toBytes(this.position, (this.position += count));
  }

  *peek(count: number): Decoding<Uint8Array> {
    const bytes = yield* this.bytes(count);
    this.position -= count;
    return bytes;
  }

  *uint(size: number, { littleEndian = false } = {}): Decoding<number> {
    checkInteger(size, 1, 6, "An integer's size");
    while (this.#lacks(size)) yield;
    this.position += size;
    return this.#input.uintAt(this.position - size, size, littleEndian);
  }

  *int(size: number, options?: { littleEndian?: boolean }): Decoding<number> {
    const value = yield* this.uint(size, options);
    return value < 2 ** (size * 8 - 1) ? value : value - 2 ** (size * 8);
  }

  *varint(): Decoding<number> {
    let size: number;
    while ((size = varintSizeAt(this.#input, this.position, this.#input.length)) === 0) yield;
    this.position += size;
    return readVarint(this.#input, this.position - size, size);
  }

  *until(delimiter: Data): Decoding<Uint8Array> {
    const sought = toBytes(delimiter);
    let end: number;
    for (let from = this.position; (end = this.#input.indexOf(sought, from)) < 0; yield) {
      from = Math.max(from, this.#input.length - sought.length + 1);
    }
    const bytes = this.#input.toBytes(this.position, end);
    this.position = end + sought.length;
    return bytes;
  }

  #lacks(count: number): boolean {
    this.needs = this.position + count;
    return this.#input.length < this.needs;
  }
}
