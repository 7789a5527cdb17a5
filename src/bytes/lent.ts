// Bytes may lie in a slab, or in the fleeting memory that the next read of any socket overwrites. Only filters that
// borrow are given the latter.
import { Slab } from './slab';

const FLEETING = Symbol('fleeting');

type Copier = (bytes: Uint8Array) => Uint8Array;

/** `copy` makes what the transport would have given to one who does not borrow. */
export function markFleeting(memory: ArrayBufferLike, copy: Copier): void {
  Object.defineProperty(memory, FLEETING, { value: copy });
}

/** The same bytes, where nothing overwrites them. A slab is given up for that, which costs no copy. */
export function own(bytes: Uint8Array): Uint8Array {
  const slab = Slab.of(bytes);
  if (slab) slab.given = true;
  return copyIfLent(bytes);
}

/** Likewise, but any loan goes on. */
export function copyIfLent(bytes: Uint8Array): Uint8Array {
  const copy = (bytes.buffer as { [FLEETING]?: Copier })[FLEETING];
  if (copy) return copy(bytes);
  // A Buffer's own `slice` makes no copy.
  return Slab.of(bytes) ? Uint8Array.prototype.slice.call(bytes) : bytes;
}

/** The `info` of the test kit's transports. */
export const spoilsLoans = new WeakSet();

/** A copy of one frame, which is overwritten the moment that its loan ends. */
export class SpoilingSlab extends Slab {
  constructor(frame: Uint8Array) {
    super(new Uint8Array(frame));
  }

  protected override reuse(): void {
    if (this.bytes.length > 0) this.bytes.fill(0xdb);
  }
}
