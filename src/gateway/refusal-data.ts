import type { CodedError } from '../errors';

/**
 * The `data` of a refusal, by its code. Add your own by declaration merging, where both ends see it:
 * `declare module 'rxwire' { interface RefusalData { TAKEN: { free: string[] } } }`.
 */
export interface RefusalData {
  /** The first 100 issues that the route's schema has found. */
  INVALID_INPUT: { issues: { path: (string | number)[]; message: string }[] };
  RATE_LIMITED: { retryAfterMs: number };
}

/**
 * Whether `error` is a refusal with this code and its data.
 *
 * @example
 * ```ts
 * const issuesOf = (error: unknown) => (isRefusal(error, 'INVALID_INPUT') ? error.data.issues : []);
 * ```
 */
export function isRefusal<Code extends keyof RefusalData>(
  error: unknown,
  code: Code,
): error is CodedError & { readonly code: Code; readonly data: RefusalData[Code] } {
  const refusal = error as { code?: unknown; data?: unknown } | null | undefined;
  return refusal?.code === code && refusal.data !== undefined;
}
