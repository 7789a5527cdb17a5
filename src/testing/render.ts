import { isBytes } from '../bytes/data';
import { hexDump } from '../bytes/hex';
import { codeOf, escapeText } from '../errors';

/** A rendering in which equal values read the same: bytes of any class alike, and keys and members sorted. */
export function render(value: unknown, parents: unknown[] = []): string {
  if (typeof value === 'string') return escapeText(JSON.stringify(value));
  if (typeof value === 'bigint') return `${value}n`;
  if (typeof value !== 'object' || value === null) return String(value);
  if (parents.includes(value)) return '(circular)';
  if (isBytes(value)) return `<${hexDump(value)}>`;
  const inner = (item: unknown) => render(item, [...parents, value]);
  const kind = Object.prototype.toString.call(value).slice(8, -1);
  if (kind === 'Date') return `Date(${(value as Date).getTime()})`;
  if (kind === 'Error') return `Error(${inner(codeOf(value) ?? (value as Error).message)})`;
  if (kind === 'Array') return `[${(value as unknown[]).map(inner).join(', ')}]`;
  if (kind === 'Set' || kind === 'Map')
    return `${kind}{${Array.from(value as Iterable<unknown>, inner)
      .sort()
      .join(', ')}}`;
  if ('toBytes' in value && typeof value.toBytes === 'function')
    return inner((value as { toBytes(): unknown }).toBytes());
  const fields = Object.entries(value).filter(([, field]) => field !== undefined);
  return `{ ${fields
    .map(([key, field]) => `${key}: ${inner(field)}`)
    .sort()
    .join(', ')} }`;
}
