// The gateway's wire protocol. docs/gateway-protocol.md is its specification.
import { byteLength } from '../bytes/data';
import { stringifyJson } from '../bytes/json-text';
import { RxwireError } from '../errors';

export const VERSION = 1;

export type ClientMessage =
  | [type: 'hello', version: number, credentials?: unknown]
  | [type: 'call', id: number, route: string, input?: unknown]
  | [type: 'open', id: number, route: string, start: { credit: number; after?: string | undefined }, input?: unknown]
  | [type: 'credit', id: number, count: number]
  | [type: 'cancel', id: number]
  | [type: 'ping'];

export type ServerMessage =
  | [type: 'ready', version: number, limits: { maxCalls: number; maxLength?: number }]
  | [type: 'result', id: number, value?: unknown]
  | [type: 'next', id: number, value?: unknown]
  | [type: 'at', id: number, position: string]
  | [type: 'message', id: number, position: string, value: unknown]
  | [type: 'gap', id: number, position: string]
  | [type: 'end', id: number]
  | [type: 'error', id: number, code: string, message: string]
  | [type: 'pong'];

/** What a subscriber to a topic gets. To go on later from where it was, it gives the last `id` as `after`. */
export type TopicEvent<T> =
  | { readonly type: 'message'; readonly id: string; readonly value: T }
  /** Messages may be missing here, because the history no longer reaches back far enough. */
  | { readonly type: 'gap'; readonly id: string };

/** The types of a route, as a client sees them. It exists only for the compiler. */
export interface RouteType<Kind extends 'call' | 'stream' = 'call' | 'stream', Input = never, Output = unknown> {
  readonly '~types'?: { readonly kind: Kind; readonly call: (input: Input) => Output };
}

type Check = (field: unknown) => boolean;

export const isCount: Check = (field) => Number.isSafeInteger(field) && Number(field) >= 0;
export const isText: Check = (field) => typeof field === 'string';
export const isPosition = (field: unknown): field is string =>
  typeof field === 'string' && /^\d{1,15}-\d{1,15}$/.test(field);

export function protocolError(problem: string): RxwireError {
  return new RxwireError('MALFORMED', `The peer broke the gateway protocol: ${problem}`);
}

/** Checks the fields of a message. A type without a shape is one from a later release, and gives undefined. */
export function checkShape<Message extends [string, ...unknown[]]>(
  value: unknown,
  shapes: Record<Message[0], Check[]>,
): Message | undefined {
  if (!Array.isArray(value) || typeof value[0] !== 'string')
    throw protocolError('a message must be an array that starts with its type');
  if (!Object.hasOwn(shapes, value[0])) return undefined;
  if (!shapes[value[0] as Message[0]].every((check, i) => check(value[i + 1])))
    throw protocolError(`a field of "${value[0]}" is missing or wrong`);
  return value as Message;
}

export function checkLength(text: string, maxLength: number): string {
  if (text.length * 3 <= maxLength || byteLength(text) <= maxLength) return text;
  throw new RxwireError('UNENCODABLE', `A message is over the gateway's maxLength of ${maxLength} bytes`);
}

/** A message as text. JSON would turn an undefined last field into null, so it is left out. */
export function encodeMessage(message: ClientMessage | ServerMessage): string {
  return stringifyJson(message.at(-1) === undefined ? message.slice(0, -1) : message);
}
