/** The stable codes of {@link RxwireError}. Later releases add more. */
export type ErrorCode =
  | 'FRAME_TOO_LONG'
  | 'FRAME_TIMEOUT'
  | 'MALFORMED'
  | 'TRUNCATED'
  | 'UNENCODABLE'
  | 'READ_OVERFLOW'
  | 'WRITE_OVERFLOW'
  | 'BACKLOG_OVERFLOW'
  | 'WRITE_TIMEOUT'
  | 'CONNECT_TIMEOUT'
  | 'CLOSE_TIMEOUT'
  | 'HANDSHAKE_TIMEOUT'
  | 'KEEP_ALIVE_TIMEOUT'
  | 'SUBSCRIBE_TIMEOUT'
  | 'CLOSED'
  | 'ALREADY_SUBSCRIBED'
  | 'INVALID_OPTION'
  | 'INVALID_STATE'
  | 'OUT_OF_RANGE'
  | 'EXPANSION_LIMIT'
  | 'ACCESS_DENIED'
  | 'THROTTLED'
  | 'PROXY_REFUSED'
  | 'UPGRADE_REFUSED'
  | 'DEVICE_UNAVAILABLE'
  | 'DEVICE_LOST'
  | 'CAPTURE_STOPPED'
  | 'UNREADABLE_CAPTURE'
  | 'REQUEST_TIMEOUT'
  | 'POOL_TIMEOUT'
  | 'QUEUE_FULL'
  | 'UNAUTHORIZED'
  | 'UNSUPPORTED_VERSION'
  | 'NO_SUCH_ROUTE'
  | 'INVALID_INPUT'
  | 'TOO_MANY'
  | 'STREAM_OVERFLOW'
  | 'INTERNAL'
  | 'HUB_UNAVAILABLE'
  | 'RATE_LIMITED'
  | 'SENT_AWAY'
  | 'WRONG_SERIALIZER'
  | (string & {});

/** Any error that may end a session: an {@link RxwireError}, the operating system's, or one that user code threw. */
export interface CodedError extends Error {
  readonly code?: ErrorCode | undefined;
}

/** An error raised by rxwire. The operating system's errors pass through as they are, with their own codes. */
export class RxwireError extends Error {
  override readonly name = 'RxwireError';
  /** What went wrong. Match on this; the message is for people. */
  readonly code: ErrorCode;

  constructor(code: ErrorCode, message: string, options?: { cause?: unknown }) {
    super(message, options);
    this.code = code;
  }
}

/** Errors from another realm (a `vm` context, an iframe) fail `instanceof`, so this goes by shape. */
export function toError(thrown: unknown): Error {
  if (typeof thrown === 'object' && thrown !== null && 'message' in thrown) return thrown as Error;
  return new Error(`A value that is not an Error was thrown: ${show(thrown)}`, { cause: thrown });
}

/** When every address of a name fails, Node.js gives an AggregateError without a message. */
export function toLinkError(thrown: unknown): Error {
  const error: Error & { errors?: unknown } = toError(thrown);
  if (error.message === '' && Array.isArray(error.errors)) error.message = error.errors.join('; ');
  return error;
}

export function codeOf(error: unknown): unknown {
  return (error as { code?: unknown } | null | undefined)?.code;
}

/** Makes text safe for one line of a log or a terminal. */
export function escapeText(text: string): string {
  return text.replace(
    /[\p{Cc}\p{Cf}\p{Cs}\p{Zl}\p{Zp}]/gu,
    (character) => `\\u{${(character.codePointAt(0) ?? 0).toString(16)}}`,
  );
}

/** A short, escaped rendering of any value, for error messages. */
export function show(value: unknown): string {
  if (typeof value === 'string')
    return escapeText(JSON.stringify(value.length > 80 ? `${value.slice(0, 80)}…` : value));
  if (typeof value === 'function') return 'a function';
  if (typeof value === 'object' && value !== null) return Array.isArray(value) ? 'an array' : 'an object';
  return String(value);
}

/** The last resort for an error that has no handler. */
export function printError(error: unknown): void {
  console.error('rxwire:', error);
}
