import type { OperatorFunction } from 'rxjs';
import { FUNCTION, TEXT, checkValue, required } from './options';

/** What the user calls the operators that are being applied to their source right now. */
let label = '';

/**
 * Gives your name to a filter, to an operator of `rxwire/operators`, or to all those in a `pipe`. It shows in
 * `explain`, in the inspector and in timeout errors, and changes nothing else.
 *
 * @example
 * ```ts
 * session.pipe(lines(), named('look up', respond((key) => store.get(key))));
 * ```
 */
export function named<T, R>(name: string, operator: OperatorFunction<T, R>): OperatorFunction<T, R> {
  checkValue('named', 'name', name, required(TEXT));
  checkValue('named', 'operator', operator, required(FUNCTION));
  return (source) => withLabel(joinLabels(label, name), () => operator(source));
}

export function currentLabel(): string {
  return label;
}

export function joinLabels(outer: string, inner: string): string {
  return outer && inner ? `${outer}/${inner}` : outer || inner;
}

export function withLabel<T>(name: string, apply: () => T): T {
  const outer = label;
  label = name;
  try {
    return apply();
  } finally {
    label = outer;
  }
}

/** What a filter of the user's is called until it is named. */
export const UNNAMED = 'filter';

/** The name of a filter or operator of this `kind` that is being applied. One of no kind is plumbing, and has none. */
export function nameOf(kind: string): string {
  if (!label || !kind) return kind;
  return kind === UNNAMED || kind === label ? label : `${label} (${kind})`;
}
