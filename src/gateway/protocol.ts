// The gateway's wire protocol. docs/gateway-protocol.md is its specification.
import { byteLength, type Data } from '../bytes/data';
import { RxwireError } from '../errors';

export const VERSION = 1;

export interface Start {
  credit: number;
  after?: string | undefined;
  /** It was opened on an earlier link, which told no position. */
  again?: boolean | undefined;
  upload?: boolean;
}

export interface Limits {
  maxCalls: number;
  maxLength?: number;
  serializer?: string;
}

export type ClientMessage =
  | [type: 'hello', version: number, credentials?: unknown, options?: { serializer?: unknown } | null]
  | [type: 'renew', credentials?: unknown]
  | [type: 'call', id: number, route: string, input?: unknown]
  | [type: 'open', id: number, route: string, start: Start, input?: unknown]
  | [type: 'credit', id: number, count: number]
  | [type: 'next', id: number, value?: unknown]
  | [type: 'end', id: number]
  | [type: 'cancel', id: number]
  | [type: 'ping'];

export type ServerMessage =
  | [type: 'ready', version: number, limits: Limits]
  | [type: 'result', id: number, value?: unknown]
  | [type: 'next', id: number, value?: unknown]
  | [type: 'at', id: number, position: string]
  | [type: 'message', id: number, position: string, value: unknown]
  | [type: 'gap', id: number, position: string]
  | [type: 'credit', id: number, count: number, takesValues?: boolean]
  | [type: 'end', id: number]
  | [type: 'error', id: number, code: string, message: string, data?: unknown]
  | [type: 'bye', running: number[], goingAway?: boolean]
  | [type: 'renew'];

/** For a subscriber whose place is lost. No history has it, so a node of any release answers it with a gap. */
export const UNKNOWN_POSITION = '999999999999999-0';

/** What an uploaded value costs in credit, beside the length of its message. */
export const UPLOAD_OVERHEAD = 64;

/** What a subscriber to a topic gets. To go on later from where it was, it gives the last `id` as `after`. */
export type TopicEvent<T> =
  | { readonly type: 'message'; readonly id: string; readonly value: T }
  /** Messages may be missing here, because the history no longer reaches back far enough. */
  | { readonly type: 'gap'; readonly id: string };

/** Someone who is present in a topic. All who join with the same `id`, such as a user's tabs, are one member. */
export interface Member<Info = unknown> {
  readonly id: string;
  readonly info: Info;
}

/** Who is in a topic: first all members, and then each change. A `join` also tells of new `info`. */
export type PresenceEvent<Info = unknown> =
  | { readonly type: 'snapshot'; readonly members: readonly Member<Info>[] }
  | { readonly type: 'join' | 'leave'; readonly member: Member<Info> };

/** The types of a route, as a client sees them. It exists only for the compiler. */
export interface RouteType<
  Kind extends 'call' | 'stream' | 'upload' = 'call' | 'stream',
  Input = never,
  Output = unknown,
> {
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

export function checkLength(message: Data, maxLength: number): Data {
  if (message.length * 3 <= maxLength || byteLength(message) <= maxLength) return message;
  throw new RxwireError('UNENCODABLE', `A message is over the gateway's maxLength of ${maxLength} bytes`);
}
