// Where marbles go. Those that one message turns into on its way through the stages share a column. Columns never
// overlap, so the time axis is stretched in a burst, and shrunk in a silence.
import type { Marble } from '../model';

const MAX_MARBLES = 1500;
const STEP = 22;
const MAX_GAP = 70;
/** What follows later than this has waited somewhere, and is an event of its own. */
const SAME_MS = 25;

export interface Column {
  readonly x: number;
  readonly marbles: Marble[];
}

export class Columns {
  readonly all: Column[] = [];
  /** A reply may go down while the message that it answers is still on its way up. */
  readonly #open: Partial<Record<Marble['direction'], Column>> = {};
  #count = 0;

  /** `rowOf` counts from the link. */
  add(marble: Marble, rowOf: (marble: Marble) => number): void {
    const { direction, at } = marble;
    const open = this.#open[direction];
    const last = open?.marbles.at(-1);
    const goesOn = last && (direction === 'up' ? rowOf(marble) > rowOf(last) : rowOf(marble) < rowOf(last));
    if (open && last && goesOn && at - last.at <= SAME_MS && kindOf(marble) === kindOf(last)) open.marbles.push(marble);
    else {
      const before = this.all.at(-1);
      const gap = before ? Math.min(Math.max(at - before.marbles[0].at, 0) / 25, MAX_GAP) : 0;
      this.all.push((this.#open[direction] = { x: (before?.x ?? 0) + STEP + Math.round(gap), marbles: [marble] }));
    }
    this.#count++;
    while (this.#count > MAX_MARBLES) this.#count -= this.all.shift()?.marbles.length ?? this.#count;
  }
}

const kindOf = ({ shown }: Marble) => (shown.form === 'signal' ? shown.type : '');
