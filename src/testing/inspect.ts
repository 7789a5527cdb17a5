import { isBytes } from '../bytes/data';
import { codeOf } from '../errors';

/** What can be seen of an object. */
export interface View {
  /** Objects of different kinds are never the same. Plain objects and instances of classes are all `'Object'`. */
  readonly kind: string;
  readonly bytes?: Uint8Array;
  /** What it holds, in order. */
  readonly items?: readonly unknown[];
  /** What it holds, in no order. */
  readonly members?: readonly unknown[];
  /** Its own properties, but for the undefined ones. */
  readonly fields: readonly (readonly [PropertyKey, unknown])[];
}

const BY_TEXT = ['RegExp', 'URL', 'URLSearchParams'];
const BY_VALUE = ['Date', 'Number', 'String', 'Boolean', 'BigInt', 'Symbol'];

export function inspect(value: object): View {
  const kind = Object.prototype.toString.call(value).slice(8, -1);
  const fields: View['fields'] = [];
  if (isBytes(value)) return { kind: 'bytes', bytes: value, fields };
  if (ArrayBuffer.isView(value))
    return { kind, bytes: new Uint8Array(value.buffer, value.byteOffset, value.byteLength), fields };
  if (kind.endsWith('ArrayBuffer')) return { kind, bytes: new Uint8Array(value as ArrayBuffer), fields };
  if (kind === 'Error') return inspectError(value as Error);
  if (BY_TEXT.includes(kind)) return { kind, items: [(value as URL).toString()], fields };
  if (BY_VALUE.includes(kind)) return { kind, items: [value.valueOf()], fields };
  if (kind === 'Set' || kind === 'Map')
    return { kind, members: [...(value as Iterable<unknown>)], fields: fieldsOf(value) };
  if (!Array.isArray(value)) return { kind, fields: fieldsOf(value) };
  return { kind, items: Array.from(value), fields: fieldsOf(value, /^(\d+|length)$/) };
}

/** Our own buffers, or any other object that has `toBytes`, as its bytes. */
export function bytesOf(value: object): Uint8Array | undefined {
  const bytes =
    'toBytes' in value && typeof value.toBytes === 'function' && (value as { toBytes(): unknown }).toBytes();
  return isBytes(bytes) ? bytes : undefined;
}

function inspectError(error: Error): View {
  const code = codeOf(error);
  if (code !== undefined) return { kind: 'Error', items: [code], fields: [] };
  return { kind: 'Error', items: [error.message, error.name], fields: fieldsOf(error, /^(stack|message|name)$/) };
}

function fieldsOf(value: object, except?: RegExp): View['fields'] {
  return Reflect.ownKeys(value)
    .filter((key) => !except?.test(String(key)))
    .map((key) => [key, Reflect.get(value, key) as unknown] as const)
    .filter(([, field]) => field !== undefined);
}

/** The classes of an object, nearest first; none for a plain one. */
export function classesOf(value: object): object[] {
  const prototype = Object.getPrototypeOf(value) as object | null;
  return prototype && Object.getPrototypeOf(prototype) ? [prototype, ...classesOf(prototype)] : [];
}

/** What an instance tells of the state that it hides: through getters, `toJSON`, `toString` and iteration. */
export function disclosed(value: object): View['fields'] {
  return classesOf(value).flatMap((prototype) =>
    Reflect.ownKeys(prototype).flatMap((key): View['fields'] => {
      const read = () => Reflect.get(value, key) as () => Iterable<unknown>;
      try {
        if (key === 'toJSON' || key === 'toString') return [[key, read().call(value)]];
        if (key === Symbol.iterator && !('next' in value)) return [[key, [...read().call(value)]]];
        return Object.getOwnPropertyDescriptor(prototype, key)?.get ? [[key, read()]] : [];
      } catch {
        return [];
      }
    }),
  );
}
