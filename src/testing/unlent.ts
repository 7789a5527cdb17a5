import { isBytes } from '../bytes/data';
import { copyIfLent } from '../bytes/lent';
import { keep, loans } from '../support/loans';

const MAX_DEPTH = 32;

/** `value` as it is now, for the kit's own records. Copying the lent bytes in it lets their loan end, as it would. */
export function unlent<T>(value: T, depth = 0): T {
  if (!loans.current || typeof value !== 'object' || value === null) return value;
  if (isBytes(value)) return (value.constructor === Uint8Array ? copyIfLent(value) : keep(value)) as T;
  const prototype: unknown = Object.getPrototypeOf(value);
  if (depth === MAX_DEPTH || (prototype !== Object.prototype && prototype !== Array.prototype)) return keep(value);
  const copy = (part: unknown) => unlent(part, depth + 1);
  if (Array.isArray(value)) return value.map(copy) as T;
  return Object.fromEntries(Object.entries(value).map(([name, part]) => [name, copy(part)])) as T;
}
