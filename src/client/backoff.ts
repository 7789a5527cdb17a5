import { RxwireError } from '../errors';
import { invalidOption } from '../support/options';

/** Gives the wait before each attempt, counted from 1. */
export function backoff(options: { minDelayMs?: number; maxDelayMs?: number; random?: () => number }) {
  const { maxDelayMs = Math.max(30_000, options.minDelayMs ?? 0), minDelayMs = Math.min(100, maxDelayMs) } = options;
  const { random = Math.random } = options;
  if (minDelayMs > maxDelayMs)
    throw invalidOption('reconnect', `minDelayMs (${minDelayMs}) must not be above maxDelayMs (${maxDelayMs})`);
  return (attempt: number): number => {
    const ceiling = Math.min(Math.max(minDelayMs, 1) * 2 ** attempt, maxDelayMs);
    const floor = Math.max(ceiling / 2, minDelayMs);
    return Math.round(floor + random() * (ceiling - floor));
  };
}

export function outOfAttempts(maxAttempts: number): RxwireError {
  return new RxwireError(
    'CLOSED',
    `The peer closed the link, and maxAttempts allows no more than ${maxAttempts} retries`,
  );
}
