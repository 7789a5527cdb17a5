// How a value travels: inside its message as JSON, or behind it as what a serializer has made of it.
import { concat, isData, toBytes, type Data } from '../bytes/data';
import { stringifyJson } from '../bytes/json-text';
import { RxwireError, show, toError } from '../errors';
import { rule } from '../support/options';
import { warnOnce } from '../support/warn-once';

/**
 * Carries values in place of JSON, as text or as bytes. Both ends must have one of the same `name`, which is made of
 * letters, digits and `_.@/-`.
 *
 * @example
 * ```ts
 * const serializer: Serializer = { name: 'v8', encode: v8.serialize, decode: v8.deserialize };
 * ```
 */
export type Serializer =
  | { readonly name: string; encode(value: unknown): string; decode(text: string): unknown }
  | { readonly name: string; encode(value: unknown): Uint8Array; decode(bytes: Uint8Array): unknown };

export const SERIALIZER = /* @__PURE__ */ rule('{ name, encode, decode }', (value) => {
  const { name, encode, decode } = (value ?? {}) as Record<string, unknown>;
  return (
    /^[\w.@/-]{1,64}$/.test(name as string) && !!name && typeof encode === 'function' && typeof decode === 'function'
  );
});

// JSON has neither of these bytes, so the first of them ends it.
const BEFORE_TEXT = '\x1f';
const BEFORE_BYTES = '\x1e';

/** Refuses binary data, which JSON would turn into an object. */
export function toJson(value: unknown): string {
  const json = stringifyJson(value);
  if (!/\{(\}|"0":)/.test(json)) return json;
  return JSON.stringify(value, (_, part: unknown) => {
    const kind = Object.prototype.toString.call(part).slice(8, -1);
    const problem = `JSON can't carry this ${kind}; convert it, or use a serializer`;
    if (/Buffer|Blob|File/.test(kind) || ArrayBuffer.isView(part)) throw new RxwireError('UNENCODABLE', problem);
    if (/Map|Set/.test(kind) && (part as Set<unknown>).size) warnOnce(problem);
    return part;
  });
}

/** A value's own form on the wire. Undefined has none. */
export function pack(value: unknown, serializer: Serializer | undefined): Data | undefined {
  if (value === undefined) return undefined;
  if (!serializer) return toJson([value]).slice(1, -1);
  try {
    const packed = serializer.encode(value);
    if (!isData(packed)) throw new Error('encode must give text or bytes');
    // An encoder may use its buffer again.
    return typeof packed === 'string' ? packed : new Uint8Array(packed);
  } catch (cause) {
    throw new RxwireError('UNENCODABLE', `${serializer.name} refused a value: ${toError(cause).message}`, { cause });
  }
}

/** The message `head` with a packed value. That is its last element, unless it is bytes or a serializer's. */
export function frame(head: readonly unknown[], packed?: Data, serializer?: Serializer): Data {
  const json = JSON.stringify(head);
  if (packed === undefined) return json;
  if (typeof packed !== 'string') return concat([toBytes(json + BEFORE_BYTES), packed]);
  return serializer ? json + BEFORE_TEXT + packed : `${json.slice(0, -1)},${packed}]`;
}

/** The JSON of a message, and what is behind it. */
export function unframe(data: Data, decode: (bytes: Uint8Array) => string): [json: string, packed?: Data] {
  if (typeof data === 'string') {
    const at = data.indexOf(BEFORE_TEXT);
    return at < 0 ? [data] : [data.slice(0, at), data.slice(at + 1)];
  }
  const at = data.findIndex((byte) => byte >> 1 === 15);
  if (at < 0 || data[at] & 1) return unframe(decode(data), decode);
  return [decode(data.subarray(0, at)), data.subarray(at + 1)];
}

export function unpack(packed: Data, serializer: Serializer | undefined): unknown {
  try {
    return serializer ? serializer.decode(packed as never) : JSON.parse(packed as string);
  } catch (cause) {
    throw new RxwireError('MALFORMED', `A value could not be decoded as ${serializer?.name ?? 'JSON'}`, { cause });
  }
}

export function mismatch(ours: Serializer | undefined, theirs: unknown): RxwireError | undefined {
  if (ours?.name === theirs) return undefined;
  const problem = `One end has the serializer ${show(ours?.name ?? 'none')}, and the other ${show(theirs ?? 'none')}`;
  return new RxwireError('WRONG_SERIALIZER', problem);
}
