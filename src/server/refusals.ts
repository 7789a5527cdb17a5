import { now } from '../support/clock';
import { warn } from '../support/warn-once';

const MAX_REASONS = 16;
const HOUR = 3_600_000;

/** Tells the operator why an acceptor turns peers away. Peers choose the reasons, so they must not fill the log. */
export class Refusals {
  readonly #told = new Set<string>();
  #since = now();

  tell(reason: string): void {
    if (this.#told.size === MAX_REASONS && now() - this.#since >= HOUR) {
      this.#told.clear();
      this.#since = now();
    }
    if (this.#told.size === MAX_REASONS || this.#told.has(reason)) return;
    this.#told.add(reason);
    warn(reason);
  }
}
