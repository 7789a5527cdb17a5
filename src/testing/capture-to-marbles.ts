import { hexDump } from '../bytes/hex';
import type { Recording, Step } from '../capture/recording';
import { formatAddress } from '../contracts/format-address';
import { checkOptions, invalidOption } from '../support/options';
import { escapeString, readableTextOf, textOf } from './literals';
import { SELECTION_RULES, loadRecording, type CaptureSelection } from './load-recording';

type Chunk = Step & { type: 'data' };

const MAX = { chunks: 2000, bytes: 1024 * 1024 };
const LETTERS = 'abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ';
/** The only long run of characters that are all letters, and so can be keys without quotes. */
const FIRST_IDEOGRAPH = 0x4e00;
const BYTES_A_LINE = 16;

/**
 * The source of a marble test in which the peer sends what it sent in a capture, and `pipeline` must write what was
 * written there. Paste it where `test` and `pipeline` are defined, and change it to what should have happened.
 *
 * @example
 * ```ts
 * console.log(await captureToMarbles('meters.pcapng', { connection: 2 }));
 * ```
 */
export async function captureToMarbles(
  capture: string | URL | Uint8Array,
  selection: CaptureSelection = {},
): Promise<string> {
  checkOptions('captureToMarbles', selection, SELECTION_RULES);
  const recording = await loadRecording('captureToMarbles', capture, selection);
  const { side, framing, steps, startedAt, endsEarly } = recording;
  const chunks = steps.filter((step) => step.type === 'data');
  checkLength(chunks);
  const writes = chunks.filter(({ from }) => from === side);
  // A link of messages tells text from bytes, so there a string can't stand for both.
  const hasText = chunks.some(({ from, isText }) => from !== side && isText);
  const inputOf = ({ bytes, isText }: Chunk) =>
    literal(bytes, isText ? textOf(bytes) : hasText ? undefined : readableTextOf(bytes));
  const { diagram, letters, subscription } = draw(recording, inputOf);
  const peer = formatAddress(recording[side === 'client' ? 'server' : 'client']);
  const script = [
    'pipeline,',
    `framing: '${framing}',`,
    ...(hasText ? [] : ["encoding: 'utf8',"]),
    `input: '${diagram}',`,
    ...nested(
      'values: {',
      Array.from(letters, ([value, letter]) => `${letter}: ${value},`),
      '},',
    ),
    ...(subscription ? [`subscription: '${subscription}',`] : []),
  ];
  const output = writes.map(({ bytes, at }) => `${literal(bytes, readableTextOf(bytes))}, // at ${at} ms`);
  const body = [
    ...nested('const session = marbleSession(helpers, {', script, '});'),
    ...(writes.length > 0
      ? []
      : ['// Nothing was written. Say what should happen with expectMessages or expectClosed.']),
    ...(endsEarly ? ['// The capture ends early, so the last replies may be missing here.'] : []),
    ...nested('session.expectOutput([', output, ']);'),
  ];
  return [
    "import { marbleSession, runMarbles } from 'rxwire/testing';",
    '',
    `test('the session with ${peer} at ${new Date(startedAt).toISOString()}', () =>`,
    ...indent(nested('runMarbles((helpers) => {', body, '}));')),
    '',
  ].join('\n');
}

function checkLength(chunks: Chunk[]): void {
  let size = 0;
  const beyond = chunks.find(({ bytes }, i) => i === MAX.chunks || (size += bytes.length) > MAX.bytes);
  if (!beyond) return;
  const problem = `a printed test holds ${MAX.chunks} chunks and ${MAX.bytes} bytes at most`;
  throw invalidOption(
    'captureToMarbles',
    `${problem}; use replayCapture${beyond.at > 0 ? `, or set untilMs: ${beyond.at}` : ''}`,
  );
}

/** A marble takes a millisecond, so those that came closer together are late until there is a pause. */
function draw({ side, steps }: Recording, inputOf: (chunk: Chunk) => string) {
  /** By the source of the value. */
  const letters = new Map<string, string>();
  let [diagram, frame, lateness] = ['', 0, 0];
  for (const step of steps.filter(({ from }) => from !== side)) {
    const gap = Math.max(step.at - frame, 0);
    diagram += gap > 5 ? ` ${gap}ms ` : '-'.repeat(gap);
    lateness = frame + gap - step.at;
    frame += gap + 1;
    if (step.type !== 'data') return { diagram: (diagram + (step.type === 'end' ? '|' : '#')).trimStart(), letters };
    const value = inputOf(step);
    const letter =
      letters.get(value) ?? LETTERS.at(letters.size) ?? String.fromCharCode(FIRST_IDEOGRAPH + letters.size);
    letters.set(value, letter);
    diagram += letter;
  }
  // The peer never ends, so the test must. That is just after the last thing that was recorded.
  return {
    diagram: diagram.trimStart() || '-',
    letters,
    subscription: `^ ${(steps.at(-1)?.at ?? 0) + lateness + 1}ms !`,
  };
}

function literal(bytes: Uint8Array, text: string | undefined): string {
  if (text !== undefined) return `'${escapeString(text)}'`;
  const rows = Array.from({ length: Math.ceil(bytes.length / BYTES_A_LINE) }, (_, row) =>
    hexDump(bytes.subarray(row * BYTES_A_LINE, (row + 1) * BYTES_A_LINE)).replace(/\w\w/g, '0x$&,'),
  );
  if (rows.length > 1) return nested('new Uint8Array([', rows, '])').join('\n');
  return `new Uint8Array([${rows.join('').slice(0, -1)}])`;
}

function indent(lines: string[]): string[] {
  return lines.map((line) => line.replace(/^/gm, '  '));
}

function nested(open: string, lines: string[], close: string): string[] {
  return lines.length === 0 ? [open + close] : [open, ...indent(lines), close];
}
