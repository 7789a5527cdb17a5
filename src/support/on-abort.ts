const listeners = new WeakMap<AbortSignal, Set<() => void>>();

/** Calls `listener` if `signal` fires, and returns what cancels that. Many users of one signal are no leak, but would be warned of as one. */
export function onAbort(signal: AbortSignal | undefined, listener: () => void): () => void {
  if (!signal) return () => undefined;
  const own = listeners.get(signal) ?? new Set();
  if (!listeners.has(signal)) signal.addEventListener('abort', () => own.forEach((each) => each()), { once: true });
  listeners.set(signal, own.add(listener));
  return () => own.delete(listener);
}
