import { types } from 'node:util';

const MAX_DEPTH = 8;
const MAX_VALUES = 500;
const MAX_ITEMS = 100;
const MAX_NESTED_BYTES = 48;

/**
 * The start of any value, as plain data that shares nothing with it but strings. No code of the value's runs: no
 * getter, no proxy and no iterator. What is left out is marked by a symbol that says why.
 */
export function plainCopy(value: unknown, shorten: (text: string) => string = (text) => text): unknown {
  const above = new Set<object>();
  let left = MAX_VALUES;

  function copy(each: unknown): unknown {
    left--;
    if (typeof each === 'string') return shorten(each);
    if (typeof each === 'function') return Symbol('function');
    if (typeof each === 'bigint' && BigInt.asIntN(1024, each) !== each) return Symbol('huge bigint');
    if (typeof each !== 'object' || each === null) return each;
    if (types.isProxy(each)) return Symbol('proxy');
    if (above.has(each)) return Symbol('circular');
    if (above.size === MAX_DEPTH) return Symbol('deeper');
    above.add(each);
    const made = copyObject(each);
    above.delete(each);
    return made;
  }

  function copyObject(object: object): unknown {
    if (types.isDate(object)) return new Date(Date.prototype.getTime.call(object));
    if (types.isAnyArrayBuffer(object)) return copyBytes(new Uint8Array(object));
    if (ArrayBuffer.isView(object))
      return copyBytes(new Uint8Array(object.buffer, object.byteOffset, object.byteLength));
    if (types.isSet(object)) return new Set(firstOf(Set.prototype.values.call(object), copy, more));
    if (types.isMap(object)) {
      const entry = ([key, item]: [unknown, unknown]) => [copy(key), copy(item)] as const;
      return new Map(firstOf(Map.prototype.entries.call(object), entry, () => [more(), more()] as const));
    }
    const member = (key: string | number) => {
      const descriptor = Object.getOwnPropertyDescriptor(object, key);
      return descriptor && !('value' in descriptor) ? Symbol('getter') : copy(descriptor?.value);
    };
    if (Array.isArray(object)) return firstOf(Array.prototype.keys.call(object), member, more);
    const keys = [...(types.isNativeError(object) ? ['message'] : []), ...Object.keys(object).slice(0, MAX_ITEMS + 1)];
    const entry = (key: string) => [shorten(key), member(key)] as const;
    return Object.fromEntries(firstOf(keys, entry, () => ['…', more()] as const));
  }

  function firstOf<T, R>(items: Iterable<T>, each: (item: T) => R, rest: () => R): R[] {
    const made: R[] = [];
    for (const item of items) {
      if (left <= 0 || made.length === MAX_ITEMS) return [...made, rest()];
      made.push(each(item));
    }
    return made;
  }

  return copy(value);
}

const more = (): unknown => Symbol('more');

function copyBytes(bytes: Uint8Array): unknown {
  const start = Buffer.from(bytes.slice(0, MAX_NESTED_BYTES).buffer);
  return bytes.length > MAX_NESTED_BYTES ? { length: bytes.length, start } : start;
}
