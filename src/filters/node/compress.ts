import type { Transform } from 'node:stream';
import {
  constants,
  createDeflate,
  createDeflateRaw,
  createGunzip,
  createGzip,
  createInflate,
  createInflateRaw,
} from 'node:zlib';
import { CompositeBuffer } from '../../bytes/composite-buffer';
import { toBytes, type Data } from '../../bytes/data';
import type { Filter } from '../../contracts/events';
import type { FilterContext } from '../../contracts/filter';
import { RxwireError } from '../../errors';
import { builtIn } from '../../pipeline/define-filter';
import { LIMIT, checkOptions, integer, oneOf } from '../../support/options';
import { Inflater } from './inflater';

/** Options of {@link compress}. */
export interface CompressOptions {
  /** Default `'deflate'`, which is the zlib format. */
  format?: 'deflate' | 'deflate-raw' | 'gzip';
  /** From 0 (none) to 9 (best). Default 6. */
  level?: number;
  /** The input may expand to this many times its size, plus `freeBytes`. Default 100. */
  maxRatio?: number;
  /** Default 32 MiB. */
  freeBytes?: number;
}

const FORMATS = {
  deflate: [createDeflate, createInflate],
  'deflate-raw': [createDeflateRaw, createInflateRaw],
  gzip: [createGzip, createGunzip],
} as const;

/**
 * Compresses a session as one zlib stream each way, flushed after the writes of each turn. Input is expanded only
 * as fast as it is taken, and input that expands too much fails with EXPANSION_LIMIT. It runs on Node's thread
 * pool, and so not in virtual time.
 *
 * @example
 * ```ts
 * session.pipe(compress(), lines());
 * ```
 */
export function compress(options: CompressOptions = {}): Filter<Data, Data, Uint8Array, Data> {
  checkOptions('compress', options, {
    format: oneOf(...Object.keys(FORMATS)),
    level: integer(0, 9),
    maxRatio: LIMIT,
    freeBytes: integer(0),
  });
  const { format = 'deflate', level = 6, maxRatio = 100, freeBytes = 32 * 1024 * 1024 } = options;
  const [deflating, inflating] = FORMATS[format];
  return builtIn<Data, Data, Uint8Array, Data>('compress', (context) => {
    if (context.channel.transport.framing === 'datagram') {
      throw new RxwireError('INVALID_STATE', 'compress needs a link that loses nothing, so it cannot run on datagrams');
    }
    const deflater = new Deflater(context, () => deflating({ level, flush: constants.Z_SYNC_FLUSH }));
    const newInflater = () => new Inflater(context, inflating, { maxRatio, freeBytes });
    let inflater = newInflater();
    return {
      emits: 'stream',
      message: (data) => inflater.add(data),
      resume: () => inflater.drain(),
      inputClosed: (done) => inflater.end(done),
      discardUnread() {
        // What is written from now on must not share a piece with what goes out in clear.
        deflater.cut();
        inflater.dispose();
        inflater = newInflater();
      },
      writeTakes: 'data',
      write: (data) => deflater.add(toBytes(data)),
      finishOnUnsubscribe: true,
      finish: (done) => deflater.end(done),
      dispose() {
        inflater.dispose();
        deflater.dispose();
      },
    };
  });
}

/** Gives zlib everything written since it was last free, in one piece. */
class Deflater {
  readonly #context: FilterContext<Data, never>;
  readonly #create: () => Transform;
  #zlib: Transform | undefined;
  readonly #pieces: { bytes: CompositeBuffer; releases: (() => void)[]; whole: boolean }[] = [];
  /** The output of the piece in progress. It goes down as that is released, so that no byte counts twice. */
  readonly #output: Uint8Array[] = [];
  #busy = false;
  #onEnd: (() => void) | undefined;

  constructor(context: FilterContext<Data, never>, create: () => Transform) {
    this.#context = context;
    this.#create = create;
  }

  add(bytes: Uint8Array): void {
    if (bytes.length === 0) return;
    if (this.#pieces.at(-1)?.whole !== false)
      this.#pieces.push({ bytes: new CompositeBuffer(), releases: [], whole: false });
    const piece = this.#pieces[this.#pieces.length - 1];
    if (bytes.length < 4096) piece.bytes.appendCopy(bytes);
    else piece.bytes.append(bytes);
    piece.releases.push(this.#context.retain(bytes.length));
    if (this.#busy) return;
    this.#busy = true;
    this.#context.run(() => this.#next());
  }

  cut(): void {
    for (const piece of this.#pieces) piece.whole = true;
  }

  end(done: () => void): void {
    this.#onEnd = done;
    if (!this.#busy) this.#next();
  }

  dispose(): void {
    this.#zlib?.destroy();
  }

  #next(): void {
    const piece = this.#pieces.shift();
    this.#busy = piece !== undefined;
    if (!piece) {
      const done = this.#onEnd;
      // A stream of nothing still has a header and an end, unless the filter leaves before it was used.
      if (done && (this.#zlib || !this.#context.removed))
        this.#open()
          .on('end', () => this.#forward(done))
          .end();
      else done?.();
      return;
    }
    this.#open().write(piece.bytes.toBytes(), () =>
      this.#forward(() => {
        for (const release of piece.releases) release();
        this.#next();
      }),
    );
  }

  #open(): Transform {
    return (this.#zlib ??= this.#create()
      .on('readable', () => this.#collect())
      .on('error', (error) => this.#context.channel.abort(error)));
  }

  #collect(): void {
    for (let chunk; (chunk = this.#zlib?.read() as Uint8Array | null);) this.#output.push(chunk);
  }

  #forward(then: () => void): void {
    this.#context.run(() => {
      this.#collect();
      for (const chunk of this.#output.splice(0)) this.#context.write(chunk);
      then();
    });
  }
}
