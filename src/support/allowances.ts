import { LinkedMap } from './linked-map';

export interface Rate {
  /** One is allowed in this time, on average. */
  readonly intervalMs: number;
  /** How many are allowed at once after a quiet spell. */
  readonly burst: number;
  /** Beyond this many keys, the one allowed longest ago is forgotten. */
  readonly maxKeys: number;
}

/** A rate for each key. */
export class Allowances {
  readonly #rate: Rate;
  /** For each key, when its allowance is whole again; least recently allowed first. */
  readonly #table = new LinkedMap<unknown, number>();

  constructor(rate: Rate) {
    this.#rate = rate;
  }

  /** Takes one and returns 0, or returns how long it is until there is one. */
  take(key: unknown, time: number): number {
    const { intervalMs, burst, maxKeys } = this.#rate;
    const table = this.#table;
    const wholeAt = Math.max(table.get(key) ?? time, time);
    if (wholeAt > time && !(wholeAt - time <= (burst - 1) * intervalMs))
      return wholeAt - time - ((burst - 1) * intervalMs || 0);
    table.delete(key);
    while (table.oldest && (table.oldest.value <= time || table.size >= maxKeys)) table.delete(table.oldest.key);
    table.set(key, wholeAt + intervalMs);
    return 0;
  }
}
