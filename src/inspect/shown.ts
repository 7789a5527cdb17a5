// Turns what peers and programs made into bounded text that is safe to show.
import { inspect, types } from 'node:util';
import { visible } from '../bytes/dump';
import { escapeText } from '../errors';
import type { Shown } from './model';
import { plainCopy } from './plain-copy';

const MAX_BYTES = 1024;
const MAX_TEXT = 1024;
const MAX_VALUE_TEXT = 2048;
const MAX_NESTED_TEXT = 200;

export const HIDDEN: Shown = { form: 'hidden', text: 'redacted' };

/** A part of a string keeps the whole alive, and this does not. */
export function detached(text: string): string {
  return Buffer.from(text, 'utf16le').toString('utf16le');
}

function cut(text: string, length: number): string {
  return text.length > length ? `${text.slice(0, length)}…` : text;
}

/** For a name or a remark. */
export function oneLine(text: string, length = 300): string {
  return detached(escapeText(cut(text, length)));
}

export function shownOf(value: unknown): Shown {
  if (types.isUint8Array(value))
    return { form: 'bytes', size: value.length, base64: Buffer.from(value.subarray(0, MAX_BYTES)).toString('base64') };
  if (typeof value === 'string') {
    const text = detached(visible(value.slice(0, MAX_TEXT)));
    return { form: 'text', size: value.length, text, cut: value.length > MAX_TEXT };
  }
  const copy = plainCopy(value, (text) => cut(text, MAX_NESTED_TEXT));
  const text = inspect(copy, { depth: null, breakLength: 60, maxArrayLength: null });
  return { form: 'value', text: detached(cut(text, MAX_VALUE_TEXT).split('\n').map(escapeText).join('\n')) };
}

/** About how much memory it takes. */
export function weightOf(shown: Shown): number {
  return 200 + (shown.form === 'bytes' ? shown.base64.length : 2 * shown.text.length);
}
