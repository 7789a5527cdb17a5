import { byteLength, isBytes } from './data';

/** What a value that is neither bytes nor text counts as. */
const VALUE_BYTES = 256;
const MAX_REMEMBERED = 256 * 1024;

// A broadcast asks for the size of the same text once for each member.
let lastText = '';
let lastSize = 0;

/** What a message counts as in queues and statistics. */
export function sizeOf(message: unknown): number {
  if (typeof message !== 'string') return isBytes(message) ? message.length : VALUE_BYTES;
  if (message.length > MAX_REMEMBERED) return byteLength(message);
  if (message !== lastText) lastSize = byteLength((lastText = message));
  return lastSize;
}
