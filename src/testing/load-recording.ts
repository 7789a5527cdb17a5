// Gets at the bytes of a capture without importing anything of Node.js, so that rxwire/testing loads in a browser.
import { concat, isBytes, startsWith } from '../bytes/data';
import { unreadable } from '../capture/read-frames';
import { readRecording, type Recording } from '../capture/recording';
import { toError } from '../errors';
import { DURATION, checkValue, integer, invalidOption, oneOf, required, rule } from '../support/options';
import { builtin } from './virtual-timers';

/** Which part of a capture is meant. A file of one connection needs none of these. */
export interface CaptureSelection {
  /** Only the connections that have this port, at either end. */
  port?: number;
  /** Which of several, from 1. The error for a file with several lists them. */
  connection?: number;
  /** The end that your pipeline plays. Default the one that `capture` recorded at, or else `'server'`. */
  side?: 'client' | 'server';
  /** Only what happened before this time, from the start of the connection. */
  untilMs?: number;
}

export const SELECTION_RULES = {
  port: integer(0, 65_535),
  connection: integer(1),
  side: oneOf('client', 'server'),
  untilMs: DURATION,
};

const MAX_SIZE = 2 ** 30;
const GZIP = [0x1f, 0x8b];
const FILE = required(
  rule(
    'a path, a file URL or bytes',
    (value) => typeof value === 'string' || isBytes(value) || 'href' in Object(value),
  ),
);

export async function loadRecording(
  caller: string,
  file: string | URL | Uint8Array,
  selection: CaptureSelection,
): Promise<Recording> {
  checkValue(caller, 'the capture', file, FILE);
  const bytes = isBytes(file) ? file : read(caller, file);
  return readRecording(caller, startsWith(bytes, GZIP) ? await gunzip(bytes) : bytes, selection);
}

function checkSize(size: number): void {
  if (size > MAX_SIZE)
    throw unreadable(`The capture has more than ${MAX_SIZE} bytes; cut it down with tshark or editcap`);
}

function read(caller: string, path: string | URL): Uint8Array {
  const fs = builtin('fs') as
    { statSync(path: unknown): { size: number }; readFileSync(path: unknown): Uint8Array } | undefined;
  if (!fs) throw invalidOption(caller, "only Node.js 20.16 or later can be given a path; give the file's bytes");
  checkSize(fs.statSync(path).size);
  return fs.readFileSync(path);
}

async function gunzip(packed: Uint8Array): Promise<Uint8Array> {
  const stream = new Blob([new Uint8Array(packed)]).stream().pipeThrough<Uint8Array>(new DecompressionStream('gzip'));
  const reader = stream.getReader();
  const parts: Uint8Array[] = [];
  for (let size = 0; ;) {
    const { value } = await reader.read().catch((error: unknown) => {
      throw unreadable(
        `The capture's gzip is damaged or cut off: ${toError(toError(error).cause ?? error).message}`,
        error,
      );
    });
    if (!value) return concat(parts);
    checkSize((size += value.length));
    parts.push(value);
  }
}
