import type { Transform } from 'node:stream';
import type { Zlib } from 'node:zlib';
import { NO_BYTES, concat, type Data } from '../../bytes/data';
import { bytesOf } from '../../codecs/decode-loop';
import type { FilterContext } from '../../contracts/filter';
import { RxwireError, codeOf } from '../../errors';
import { keep } from '../../support/loans';

/** The reading half of `compress`. It holds reads until zlib has turned out all of a chunk. */
export class Inflater {
  readonly #context: FilterContext<never, Uint8Array>;
  readonly #create: () => Transform & Zlib;
  readonly #limits: { maxRatio: number; freeBytes: number };
  #zlib: (Transform & Zlib) | undefined;
  #releases: (() => void)[] = [];
  #working = 0;
  #fed = 0;
  #expanded = 0;
  /** The last four bytes fed, as a number. */
  #tail = 0;
  /** What came after the end of the compressed stream. */
  #trailing = NO_BYTES;
  #failure: Error | undefined;
  #onEnd: (() => void) | undefined;
  #disposed = false;

  constructor(
    context: FilterContext<never, Uint8Array>,
    create: () => Transform & Zlib,
    limits: { maxRatio: number; freeBytes: number },
  ) {
    this.#context = context;
    this.#create = create;
    this.#limits = limits;
  }

  add(data: Data): void {
    const chunk = keep(bytesOf(data));
    if (chunk.length === 0) return;
    const zlib = (this.#zlib ??= this.#open());
    const fed = (this.#fed += chunk.length);
    for (const byte of chunk.subarray(-4)) this.#tail = (this.#tail << 8) | byte;
    this.#releases.push(this.#context.hold('reads'));
    const settle = () => {
      const unused = Math.min(fed - zlib.bytesWritten, chunk.length);
      if (unused > 0 && !this.#failure) this.#trailing = concat([this.#trailing, chunk.subarray(-unused)]);
    };
    if (zlib.destroyed || zlib.readableEnded) {
      settle();
      this.drain();
      return;
    }
    this.#working++;
    zlib.write(chunk, () => {
      this.#working--;
      settle();
      this.#drainInTurn();
    });
  }

  drain(): void {
    const context = this.#context;
    const { maxRatio, freeBytes } = this.#limits;
    for (let chunk; !context.readsHeld && !this.#disposed && (chunk = this.#zlib?.read() as Uint8Array | null);) {
      this.#expanded += chunk.length;
      if (this.#expanded <= freeBytes + maxRatio * this.#fed) context.emit(chunk);
      else {
        const problem = `${this.#fed} compressed bytes expand to more than ${maxRatio} times that plus ${freeBytes}`;
        context.fail(new RxwireError('EXPANSION_LIMIT', `${problem}; maxRatio and freeBytes set this limit`));
      }
    }
    if (context.readsHeld || this.#disposed) return;
    if (this.#failure) context.fail(this.#failure);
    else if (this.#working === 0) this.#idle();
  }

  end(done: () => void): void {
    this.#onEnd = done;
    // Many peers flush and never finish their stream, which loses nothing.
    const whole = this.#tail === 0xffff || this.#context.removed || !this.#zlib || this.#zlib.destroyed;
    if (!whole) {
      this.#working++;
      this.#zlib
        ?.on('close', () => {
          this.#working--;
          this.#drainInTurn();
        })
        .end();
    }
    this.drain();
  }

  dispose(): void {
    this.#disposed = true;
    this.#zlib?.destroy();
    for (const release of this.#releases.splice(0)) release();
  }

  #open(): Transform & Zlib {
    return this.#create()
      .on('readable', () => this.#drainInTurn())
      .on('error', (cause) => {
        const code = codeOf(cause) === 'Z_BUF_ERROR' ? 'TRUNCATED' : 'MALFORMED';
        this.#failure = new RxwireError(
          code,
          `The compressed input is not valid: ${cause.message}; check the format option`,
          { cause },
        );
        this.#drainInTurn();
      });
  }

  #drainInTurn(): void {
    this.#context.run(() => this.drain());
  }

  #idle(): void {
    const trailing = this.#trailing;
    this.#trailing = NO_BYTES;
    if (trailing.length > 0) {
      if (this.#context.removed) this.#context.emit(trailing);
      else
        this.#context.fail(
          new RxwireError('MALFORMED', `${trailing.length} bytes follow the end of the compressed stream`),
        );
    }
    for (const release of this.#releases.splice(0)) release();
    this.#onEnd?.();
  }
}
