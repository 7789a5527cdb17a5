import { hintFor, isSame } from './is-same';
import { promiseWatch } from './promise-watch';
import { render } from './render';

interface Recorded {
  frame: number;
  notification: { kind: string; value?: unknown; error?: unknown };
}

const isTimeline = (value: unknown): value is Recorded[] =>
  Array.isArray(value) &&
  value.every((item: unknown) => typeof item === 'object' && item !== null && 'notification' in item);

/**
 * The comparison for `new TestScheduler(assertMarbles)`. On a difference it throws an error that shows both
 * timelines as diagrams. Errors are compared by their `code`, if they have one.
 */
export function assertMarbles(actual: unknown, expected: unknown): void {
  promiseWatch.explain(() => compare(actual, expected));
}

function compare(actual: unknown, expected: unknown): void {
  if (isSame(actual, expected)) return;
  if (!isTimeline(actual) || !isTimeline(expected)) {
    throw new Error(
      `The marbles differ\nexpected: ${render(expected)}\n  actual: ${render(actual)}${hintFor(actual, expected)}`,
    );
  }
  const legend = new Map<string, string>();
  const symbolOf = ({ notification: { kind, value, error } }: Recorded): string => {
    if (kind === 'C') return '|';
    if (kind === 'N' && typeof value === 'string' && /^[a-z\d]$/i.test(value)) return value;
    const meaning = kind === 'E' ? `error ${render(error)}` : render(value);
    const symbol =
      legend.get(meaning) ??
      (kind === 'E' ? '#' : String.fromCharCode(legend.size < 26 ? 0x41 + legend.size : 0x100 + legend.size));
    legend.set(meaning, symbol);
    return symbol;
  };
  const rows = [expected, actual].map((timeline) =>
    timeline.map((item) => ({ frame: item.frame, symbol: symbolOf(item) })),
  );
  const [top, bottom] = draw(rows);
  const key = Array.from(legend, ([meaning, symbol]) => `\n  ${symbol} = ${meaning}`).join('');
  const at = [...expected, undefined].findIndex((item, i) => !isSame(item, actual[i]));
  const frame = Math.min(expected.at(at)?.frame ?? Infinity, actual.at(at)?.frame ?? Infinity);
  throw new Error(
    `The marbles differ from frame ${frame} on\nexpected: ${top}\n  actual: ${bottom}${key}${hintFor(actual, expected)}`,
  );
}

/** Draws timelines so that the same frame is in the same column. A group takes one frame. */
function draw(rows: { frame: number; symbol: string }[][]): string[] {
  const frames = [...new Set(rows.flat().map(({ frame }) => frame))].sort((a, b) => a - b);
  const lines = rows.map(() => '');
  frames.forEach((frame, i) => {
    const gap = frame - (i > 0 ? frames[i - 1] + 1 : 0);
    const pause = gap > 20 || gap < 0 || !Number.isInteger(gap) ? ` ${gap}ms ` : '-'.repeat(gap);
    const cells = rows.map((row) => {
      const symbols = row.filter((item) => item.frame === frame).map(({ symbol }) => symbol);
      return symbols.length > 1 ? `(${symbols.join('')})` : (symbols.at(0) ?? '-');
    });
    const width = Math.max(...cells.map(({ length }) => length));
    cells.forEach((cell, row) => (lines[row] += pause + cell.padEnd(width)));
  });
  return lines;
}
