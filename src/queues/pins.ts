import { SLAB_SIZE, type Slab } from '../bytes/slab';
import { Fifo } from '../support/fifo';
import { loans } from '../support/loans';

/** The slabs that the bytes of a write queue lie in. Each has a user here until those have been sent. */
export class Pins {
  /**
   * The bytes of lent frames that were added since the link was last offered any, up to one slab. They were in memory
   * anyway, so they do not count against the water marks yet. Otherwise each frame of a read would have to leave alone.
   */
  untried = 0;
  readonly #slabs = new Fifo<{ slab: Slab; end: number }>();
  #settled = 0;

  /** For `length` bytes that are queued behind `queued` others. */
  add(slab: Slab, queued: number, length: number): void {
    this.#slabs.push({ slab: slab.use(), end: this.#settled + queued + length });
    if (loans.current === slab) this.untried = Math.min(this.untried + length, SLAB_SIZE);
  }

  /** `bytes` of the queue have been sent. Returns how many pins are left. */
  settle(bytes: number): number {
    this.#settled += bytes;
    while ((this.#slabs.peek()?.end ?? Infinity) <= this.#settled) this.#slabs.shift().slab.release();
    return this.#slabs.length;
  }
}
