import { escapeText } from '../errors';
import { hexDump } from './hex';

const SHORT: Partial<Record<string, string>> = { '\r': '\\r', '\n': '\\n', '\t': '\\t', '\\': '\\\\' };

/** Text on one line, with what can't be seen spelled out. No two texts look the same. */
export function visible(text: string): string {
  return escapeText(text.replace(/[\r\n\t\\]/g, (character) => SHORT[character] ?? ''));
}

/** The text column of a hex dump: ASCII as it is, `\r`, `\n` and `\t` as that, and a dot for any other byte. */
export function textColumn(bytes: Uint8Array): string {
  const shown = (byte: number) => SHORT[String.fromCharCode(byte)] ?? (byte < 32 || byte > 126 ? '.' : undefined);
  return Array.from(bytes, (byte) => shown(byte) ?? String.fromCharCode(byte)).join('');
}

/** The rows of a hex dump: an offset, `width` bytes as hex, and those as text. */
export function dumpRows(bytes: Uint8Array, width = 16): string[] {
  return Array.from({ length: Math.ceil(bytes.length / width) }, (_, index) => {
    const row = bytes.subarray(index * width, (index + 1) * width);
    return `${(index * width).toString(16).padStart(4, '0')}  ${hexDump(row).padEnd(width * 3 - 1)}  ${textColumn(row)}`;
  });
}
