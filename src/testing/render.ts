import { hexDump } from '../bytes/hex';
import { escapeText } from '../errors';
import { bytesOf, classesOf, disclosed, inspect } from './inspect';

const MAX_DEPTH = 12;

/** A value as a failed test shows it: bytes of any class alike, and keys and members sorted. */
export function render(value: unknown, parents: unknown[] = []): string {
  if (typeof value === 'string') return escapeText(JSON.stringify(value));
  if (typeof value === 'bigint') return `${value}n`;
  if (Object.is(value, -0)) return '-0';
  if (typeof value !== 'object' || value === null) return String(value);
  if (parents.includes(value)) return '(circular)';
  if (parents.length === MAX_DEPTH) return '…';
  const inner = (item: unknown) => render(item, [...parents, value]);
  const { kind, bytes, items, members, fields } = inspect(bytesOf(value) ?? value);
  if (bytes) return `${kind === 'bytes' ? '' : kind}<${hexDump(bytes)}>`;
  if (members) return `${kind}{${members.map(inner).sort().join(', ')}}`;
  if (items) return kind === 'Array' ? `[${items.map(inner).join(', ')}]` : `${kind}(${inner(items[0])})`;
  const shown = (fields.length > 0 ? fields : disclosed(value)).map(
    ([key, field]) => `${String(key)}: ${inner(field)}`,
  );
  return `${classesOf(value).at(0)?.constructor.name ?? ''}{ ${shown.sort().join(', ')} }`;
}
