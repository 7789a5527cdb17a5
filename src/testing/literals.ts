import { escapeText } from '../errors';

const ESCAPES: Partial<Record<string, string>> = { '\\': '\\\\', "'": "\\'", '\n': '\\n', '\r': '\\r', '\t': '\\t' };
const decoder = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true });

/** The text that has exactly these bytes in UTF-8, if there is one. */
export function textOf(bytes: Uint8Array): string | undefined {
  try {
    return decoder.decode(bytes);
  } catch {
    return undefined;
  }
}

/** Like `textOf`, but not for what is more likely a binary format. */
export function readableTextOf(bytes: Uint8Array): string | undefined {
  const text = textOf(bytes);
  return text === undefined || /[^\P{Cc}\t\n\r]/u.test(text) ? undefined : text;
}

/** What stands between the single quotes of a JavaScript string. It is one line, with nothing invisible in it. */
export function escapeString(text: string): string {
  return escapeText(text.replace(/[\\'\n\r\t]/g, (character) => ESCAPES[character] ?? character));
}
