import { isDeepStrictEqual } from 'node:util';
import fc from 'fast-check';

/** Seeded, so that a run can be repeated. FUZZ_FACTOR multiplies the runs, and FUZZ_SEED changes the seed. */
export const settings = (runs) => ({
  seed: Number(process.env.FUZZ_SEED ?? 1),
  numRuns: runs * Number(process.env.FUZZ_FACTOR ?? 1),
});

export function check(runs, ...args) {
  const { stackTraceLimit } = Error;
  // Each `expect` captures a stack, which at Jest's depth of 100 takes longer than most of what it checks.
  Error.stackTraceLimit = 3;
  try {
    fc.assert(fc.property(...args), settings(runs));
  } finally {
    Error.stackTraceLimit = stackTraceLimit;
  }
}

export const checkAsync = (runs, ...args) => fc.assert(fc.asyncProperty(...args), settings(runs));
export const cuts = fc.array(fc.nat(), { maxLength: 8 });

/** `expect`, for checks that run many thousand times. Making its matchers takes longer than most comparisons. */
export const expectQuickly = (actual) => ({
  toBe: (expected) => Object.is(actual, expected) || expect(actual).toBe(expected),
  toEqual: (expected) => isDeepStrictEqual(actual, expected) || expect(actual).toEqual(expected),
});
