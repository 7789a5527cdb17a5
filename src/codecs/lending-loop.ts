import { CompositeBuffer } from '../bytes/composite-buffer';
import { concat, type Data } from '../bytes/data';
import { SpoilingSlab, own, spoilsLoans } from '../bytes/lent';
import { Slab, WORTH_A_SLAB } from '../bytes/slab';
import type { Filter } from '../contracts/events';
import type { FilterContext } from '../contracts/filter';
import { builtIn } from '../pipeline/define-filter';
import { loans } from '../support/loans';
import { BOOLEAN } from '../support/options';
import { DECODE_RULES, DecodeLoop, MAX_DETACHED, framing, type DecodeOptions, type Framer } from './decode-loop';

/** The options of the decoders whose frames are bytes. */
export interface FrameOptions extends DecodeOptions {
  /**
   * Only lends each frame, so that its memory can be used again, which is much faster for large ones. A frame is then
   * valid until its handler has finished and any write of it has left; to keep it, copy it with `slice()`.
   */
  lend?: boolean;
}

export const FRAME_RULES = { ...DECODE_RULES, lend: BOOLEAN };

/** Input that is a user of each slab that it refers to. */
class SlabInput extends CompositeBuffer {
  slabs: Slab[] = [];

  /** Releases those that it has finished with. */
  letGo(): void {
    const inUse = this.chunks().map((chunk) => Slab.of(chunk));
    for (const slab of this.slabs.splice(0)) {
      if (inUse.includes(slab)) this.slabs.push(slab);
      else slab.release();
    }
  }

  protected override join(parts: Uint8Array[]): Uint8Array {
    if (parts.reduce((size, { length }) => size + length, 0) < WORTH_A_SLAB) return super.join(parts);
    return concat(parts, (size) => this.slabs[this.slabs.push(Slab.take(size)) - 1].cut(size));
  }
}

class LendingLoop<Out> extends DecodeLoop<Uint8Array, Out> {
  declare protected readonly input: SlabInput;
  private readonly spoils: boolean;

  constructor(context: FilterContext<Data, Uint8Array>, framer: Framer<Uint8Array, Out>, options: DecodeOptions) {
    super(context, framer, options, new SlabInput());
    this.spoils = spoilsLoans.has(context.channel.transport);
  }

  override get borrows(): boolean {
    return true;
  }

  protected override secure(chunk: Uint8Array): Uint8Array {
    const slab = Slab.of(chunk);
    if (!slab) return own(chunk);
    if (!this.input.slabs.includes(slab)) this.input.slabs.push(slab.use());
    return chunk;
  }

  protected override emit(frame: Uint8Array): void {
    const slab = this.spoils ? new SpoilingSlab(frame) : this.input.slabs.length > 0 ? Slab.of(frame) : undefined;
    if (!slab) {
      super.emit(frame);
      return;
    }
    const { current, kept } = loans;
    loans.current = slab.use();
    try {
      super.emit(this.spoils ? slab.bytes : frame);
    } finally {
      loans.current = current;
    }
    slab.endLoan(kept);
  }

  /** While a long frame only grows, there is nothing to release, and looking would take ever longer. */
  protected override run(): void {
    const { input } = this;
    const before = input.length;
    super.run();
    if (input.slabs.length > 0 && (input.length < before || input.length <= MAX_DETACHED)) input.letGo();
  }
}

/** As `framing`, for frames of bytes. */
export function byteFraming<Out>(
  kind: string,
  create: () => Framer<Uint8Array, Out>,
  options: FrameOptions,
): Filter<Data, Data, Uint8Array, Out> {
  if (!options.lend) return framing(kind, create, options);
  return builtIn<Data, Data, Uint8Array, Out>(kind, (context) => new LendingLoop(context, create(), options));
}
