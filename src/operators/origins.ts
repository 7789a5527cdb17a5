import { currentOrigin, type Origin } from '../support/origin';

/** Keeps the sessions behind a value open for their replies, until the returned function is called. */
export function keepOpen({ lives }: Origin, mayBeEndless = false): () => void {
  if (lives.length === 1) return lives[0].hold(mayBeEndless);
  const releases = lives.map((life) => life.hold(mayBeEndless));
  return () => releases.forEach((release) => release());
}

/**
 * The origin of a result that work on a value from `outer` is delivering. If the work has a source of its own, that
 * is the one to stop: stopping `outer` would not end the results.
 */
export function originOfResult(outer: Origin): Origin {
  const inner = currentOrigin();
  if (inner === outer || (!inner.source && inner.lives.length === 0)) return outer;
  const lives = [...new Set([...inner.lives, ...outer.lives])].filter(({ state }) => state !== 'closed');
  return { ...inner, source: inner.source ?? outer.source, lives };
}
