import { METHODS } from 'node:http';

/**
 * For `detectProtocol`: whether these are the first bytes of an HTTP/1 request, or undefined if there are too few.
 * It goes by the whole first line, so that a protocol with a GET command of its own is not taken for HTTP.
 */
export function looksLikeHttp(start: Uint8Array): boolean | undefined {
  const bytes = Buffer.from(start.buffer, start.byteOffset, start.length);
  const head = bytes.toString('latin1', 0, 16);
  if (!METHODS.some((method) => head.startsWith(`${method} `) || method.startsWith(head))) return false;
  const end = bytes.indexOf('\n');
  return end < 0 ? undefined : / HTTP\/1\.\d\r?$/.test(bytes.toString('latin1', Math.max(end - 10, 0), end));
}
