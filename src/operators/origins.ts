import { record, type Hold, type Holder } from '../support/holds';
import { currentOrigin, type Life, type Origin } from '../support/origin';

/** Keeps the sessions behind a value open for their replies, until the returned function is called. */
export function keepOpen({ lives }: Pick<Origin, 'lives'>, by: Holder, mayBeEndless = false): () => void {
  if (lives.length === 1) return lives[0].hold(by, mayBeEndless);
  const releases = lives.map((life) => life.hold(by, mayBeEndless));
  return () => releases.forEach((release) => release());
}

/** The origin of a result that work on a value from `outer` is delivering. It has a source only if the work has its own. */
export function originOfResult(outer: Origin): Origin {
  const inner = currentOrigin();
  if (inner === outer || (!inner.source && inner.lives.length === 0)) return { source: undefined, lives: outer.lives };
  const lives = [...new Set([...outer.lives, ...inner.lives])].filter(({ state }) => state !== 'closed');
  return { ...inner, lives };
}

/** The sessions of a batch as one, so that each of its rows need not hold each of them. */
export class Lives implements Life {
  readonly lives: readonly Life[];
  readonly name: string;
  lastHold: Hold | undefined = undefined;
  #holds = 0;
  #release: (() => void) | undefined;

  constructor(name: string, lives: readonly Life[]) {
    this.name = name;
    this.lives = lives;
  }

  get state(): string {
    return this.#holds > 0 || this.lives.some(({ state }) => state !== 'closed') ? 'open' : 'closed';
  }

  get behind(): this {
    return this;
  }

  hold(by: Holder): () => void {
    if (this.#holds++ === 0) this.#release = keepOpen(this, this);
    return record(this, 'close', by, () => --this.#holds === 0 && this.#release?.());
  }
}
