import { RxwireError, escapeText, show, toError } from '../errors';

/** Deeper values parse, but overflow the stack of whatever walks them next. */
export const DEFAULT_MAX_DEPTH = 512;

const QUOTE = 0x22;
const BACKSLASH = 0x5c;
const OPEN_ARRAY = 0x5b;
const CLOSE_ARRAY = 0x5d;
const OPEN_OBJECT = 0x7b;
const CLOSE_OBJECT = 0x7d;

function isDeeperThan(text: string, maxDepth: number): boolean {
  let depth = 0;
  let quoted = false;
  for (let i = 0; i < text.length && depth <= maxDepth; i++) {
    const code = text.charCodeAt(i);
    if (code === QUOTE) quoted = !quoted;
    else if (quoted) i += Number(code === BACKSLASH);
    else if (code === OPEN_ARRAY || code === OPEN_OBJECT) depth++;
    else if (code === CLOSE_ARRAY || code === CLOSE_OBJECT) depth--;
  }
  return depth > maxDepth;
}

export function parseJson(text: string, maxDepth = DEFAULT_MAX_DEPTH): unknown {
  if (text.length > maxDepth * 2 && isDeeperThan(text, maxDepth)) {
    throw new RxwireError('MALFORMED', `The JSON nests more than ${maxDepth} levels deep; maxDepth sets this limit`);
  }
  return parseJsonOfAnyDepth(text);
}

export function parseJsonOfAnyDepth(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    // No `cause`: the parser's error quotes the input unescaped.
    throw new RxwireError('MALFORMED', `The message is not valid JSON: ${escapeText(toError(error).message)}`);
  }
}

export function stringifyJson(value: unknown): string {
  let text: unknown;
  try {
    text = JSON.stringify(value);
  } catch (cause) {
    throw new RxwireError('UNENCODABLE', `The value cannot be written as JSON: ${toError(cause).message}`, { cause });
  }
  if (typeof text !== 'string') throw new RxwireError('UNENCODABLE', `JSON has no way to write ${show(value)}`);
  return text;
}
