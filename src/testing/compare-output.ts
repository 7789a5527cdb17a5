import { NO_BYTES, concat } from '../bytes/data';
import { hexDump } from '../bytes/hex';
import type { TransportInfo } from '../contracts/channel';
import { escapeString } from './literals';

export interface Difference {
  /** Whether the actual output is only a beginning of the expected one, or the other way round, or neither. */
  readonly kind: 'less' | 'more' | 'other';
  /** The expected write that it is in; their number, if it is after the last. */
  readonly index: number;
  readonly message: string;
}

const [BEFORE, AFTER] = [12, 20];
const HEADLINES = { less: 'The output stops short', more: 'The output goes on', other: 'The output differs' };

/** Where two outputs first differ. On a stream it does not matter how they are cut. */
export function compareOutput(
  expected: Uint8Array[],
  actual: Uint8Array[],
  framing: TransportInfo['framing'],
): Difference | undefined {
  if (framing !== 'stream') return compareMessages(expected, actual, framing);
  const [wanted, got] = [concat(expected), concat(actual)];
  const offset = firstDifference(wanted, got);
  if (offset === undefined) return undefined;
  const kind = offset === got.length ? 'less' : offset === wanted.length ? 'more' : 'other';
  let [index, end] = [0, 0];
  while (index < expected.length && (end += expected[index].length) <= offset) index++;
  return { kind, index, message: `${HEADLINES[kind]} at byte ${offset}\n${sideBySide(wanted, got, offset)}` };
}

function compareMessages(expected: Uint8Array[], actual: Uint8Array[], noun: string): Difference | undefined {
  for (let index = 0; index < Math.max(expected.length, actual.length); index++) {
    const [wanted, got] = [expected.at(index), actual.at(index)];
    const offset = wanted && got ? firstDifference(wanted, got) : 0;
    if (offset === undefined) continue;
    const kind = !got ? 'less' : !wanted ? 'more' : 'other';
    const place = `${kind === 'other' ? `byte ${offset} of ` : ''}${noun} ${index + 1}`;
    return {
      kind,
      index,
      message: `${HEADLINES[kind]} at ${place}\n${sideBySide(wanted ?? NO_BYTES, got ?? NO_BYTES, offset)}`,
    };
  }
  return undefined;
}

function firstDifference(a: Uint8Array, b: Uint8Array): number | undefined {
  let offset = 0;
  while (offset < a.length && a[offset] === b[offset]) offset++;
  return offset === a.length && offset === b.length ? undefined : offset;
}

const isPlain = (bytes: Uint8Array) =>
  bytes.every((byte) => (byte >= 0x20 && byte < 0x7f) || [9, 10, 13].includes(byte));
const asText = (bytes: Uint8Array) => escapeString(String.fromCharCode(...bytes));

/** The first bytes, as text if they are ASCII and otherwise as hex. */
export function preview(bytes: Uint8Array): string {
  const shown = bytes.subarray(0, BEFORE + AFTER);
  return `${isPlain(shown) ? `'${asText(shown)}'` : hexDump(shown)}${shown.length < bytes.length ? '…' : ''}`;
}

function sideBySide(expected: Uint8Array, actual: Uint8Array, offset: number): string {
  const [start, end] = [Math.max(offset - BEFORE, 0), offset + AFTER];
  const isText = [expected, actual].every((bytes) => isPlain(bytes.subarray(start, end)));
  const draw = (bytes: Uint8Array) => (isText ? asText(bytes) : hexDump(bytes) + (bytes.length > 0 ? ' ' : ''));
  const common = `${start > 0 ? '…' : ''}${draw(expected.subarray(start, offset))}`;
  const row = (bytes: Uint8Array) =>
    `${common}${draw(bytes.subarray(offset, end))}${bytes.length > end ? '…' : bytes.length === offset ? '(end)' : ''}`.trimEnd();
  return `expected: ${row(expected)}\n  actual: ${row(actual)}\n          ${' '.repeat(common.length)}^`;
}
