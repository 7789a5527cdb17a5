import { once } from '../support/once';
import { currentOrigin, type Life, type Origin } from '../support/origin';

/** Keeps the sessions behind a value open for their replies, until the returned function is called. */
export function keepOpen({ lives }: Pick<Origin, 'lives'>, mayBeEndless = false): () => void {
  if (lives.length === 1) return lives[0].hold(mayBeEndless);
  const releases = lives.map((life) => life.hold(mayBeEndless));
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
  #holds = 0;
  #release: (() => void) | undefined;

  constructor(lives: readonly Life[]) {
    this.lives = lives;
  }

  get state(): string {
    return this.#holds > 0 || this.lives.some(({ state }) => state !== 'closed') ? 'open' : 'closed';
  }

  hold(): () => void {
    if (this.#holds++ === 0) this.#release = keepOpen(this);
    return once(() => --this.#holds === 0 && this.#release?.());
  }
}
