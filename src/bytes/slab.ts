import { loans, type Loan } from '../support/loans';
import { allocateDirty, view } from './data';

/** People send powers of two, and a header with each. Without room for those, a few bytes would travel alone. */
export const SLAB_SIZE = (512 + 8) * 1024;
/** Less than this is not worth a place in a slab, which it might keep alive. */
export const WORTH_A_SLAB = 16 * 1024;
const MAX_SPARE_BYTES = 32 * 1024 * 1024;
const SLAB = Symbol('slab');

/** By size, which is `SLAB_SIZE` times a power of two. */
const spares = new Map<number, Slab[]>();
let spareBytes = 0;

/**
 * A large piece of memory that is used again when its last user has let go, unless a loan of it has become a gift.
 * One that is never let go is simply collected, so forgetting to `release` costs speed and nothing else.
 */
export class Slab implements Loan {
  readonly bytes: Uint8Array;
  /** The reference through which bytes may be added behind the `used` ones. */
  filler: WeakRef<Slab> | undefined = undefined;
  used = 0;
  /** Set once someone may refer to it who will never say so. */
  given = false;
  #users = 0;

  protected constructor(bytes: Uint8Array) {
    this.bytes = bytes;
    Object.defineProperty(bytes.buffer, SLAB, { value: this });
  }

  /** One of at least `size` bytes, with the caller as its user. */
  static take(size = SLAB_SIZE): Slab {
    const capacity = SLAB_SIZE * 2 ** Math.max(Math.ceil(Math.log2(size / SLAB_SIZE)), 0);
    const spare = spares.get(capacity)?.pop();
    if (spare) spareBytes -= capacity;
    // Its memory is gone if a borrower has transferred it to a worker.
    return (spare?.bytes.length === capacity ? spare : new Slab(allocateDirty(capacity))).use();
  }

  /** The one that `bytes` lie in, if it may yet be used again. */
  static of(bytes: Uint8Array): Slab | undefined {
    const slab = (bytes.buffer as { [SLAB]?: Slab })[SLAB];
    // Bytes that were kept beyond their loan must not give a spare a user, whose release would add it twice.
    return slab && slab.#users > 0 && !slab.given ? slab : undefined;
  }

  /** The next `size` bytes of it. */
  cut(size: number): Uint8Array {
    return view(this.bytes, this.used, (this.used += size));
  }

  use(): this {
    this.#users++;
    return this;
  }

  release(): void {
    if (--this.#users === 0 && !this.given) this.reuse();
  }

  extend(): () => void {
    const { kept } = loans;
    this.use();
    return () => this.endLoan(kept);
  }

  /** Like `release`, for a user who has shown it to others since `loans.kept` was `kept`. */
  endLoan(kept: number): void {
    this.given ||= loans.kept !== kept;
    this.release();
  }

  protected reuse(): void {
    const { length } = this.bytes;
    this.filler = undefined;
    this.used = 0;
    if (length === 0 || spareBytes + length > MAX_SPARE_BYTES) return;
    spareBytes += length;
    const alike = spares.get(length);
    if (alike) alike.push(this);
    else spares.set(length, [this]);
  }
}
