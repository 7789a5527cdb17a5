import { isBytes, startsWith } from '../bytes/data';
import { NumberAccess } from '../bytes/numbers';
import { bytesOf, classesOf, disclosed, inspect, type View } from './inspect';
import { render } from './render';

/** Getters may make new objects without end. Hidden state that goes deeper counts as different. */
const MAX_HIDDEN_DEPTH = 6;

/**
 * Equality for tests: bytes of any class alike, errors by their code, and keys and members in any order. An instance
 * may stand beside a plain object with the same fields. What cannot be looked into is the same only as itself.
 */
export function isSame(a: unknown, b: unknown): boolean {
  return compare(a, b, [], 0);
}

function compare(a: unknown, b: unknown, parents: readonly (readonly unknown[])[], hiddenDepth: number): boolean {
  if (typeof a !== 'object' || typeof b !== 'object' || a === null || b === null) return Object.is(a, b);
  if (a === b || parents.some(([x, y]) => x === a && y === b)) return true;
  const path = [...parents, [a, b]];
  const same = (x: unknown, y: unknown, depth = hiddenDepth) => compare(x, y, path, depth);
  if (isBuffer(a) || isBuffer(b)) return sameViews(inspect(bytesOf(a) ?? a), inspect(bytesOf(b) ?? b), same);
  const [left, right] = [inspect(a), inspect(b)];
  if (!sameViews(left, right, same)) return false;
  if (left.bytes ?? left.items ?? left.members) return true;
  const hidden = hidesState(a, left) || hidesState(b, right);
  if (isEitherPlain(a, b)) return !hidden || left.fields.length > 0;
  if (Object.getPrototypeOf(a) !== Object.getPrototypeOf(b) || (hidden && !disclosesAll(a, left))) return false;
  return hiddenDepth < MAX_HIDDEN_DEPTH ? same(disclosed(a), disclosed(b), hiddenDepth + 1) : !hidden;
}

function isBuffer(value: object): boolean {
  return isBytes(value) || value instanceof NumberAccess;
}

function sameViews(left: View, right: View, same: (x: unknown, y: unknown) => boolean): boolean {
  const [items, others] = [left.items ?? [], right.items ?? []];
  const unmatched = [...(right.members ?? [])];
  const fields = new Map(right.fields);
  const takeMatch = (member: unknown) => {
    const at = unmatched.findIndex((other) => same(member, other));
    return at >= 0 && unmatched.splice(at, 1);
  };
  return (
    left.kind === right.kind &&
    left.bytes?.length === right.bytes?.length &&
    (!left.bytes || startsWith(left.bytes, right.bytes ?? [])) &&
    items.length === others.length &&
    items.every((item, i) => same(item, others[i])) &&
    (left.members ?? []).every(takeMatch) &&
    unmatched.length === 0 &&
    left.fields.length === fields.size &&
    left.fields.every(([key, field]) => fields.has(key) && same(field, fields.get(key)))
  );
}

/** True for a class with `#private` fields, and for the platform's classes, such as Promise and Blob. */
function hidesState(value: object, { kind, fields }: View): boolean {
  const sources = classesOf(value).map(({ constructor }) => String(constructor));
  const showsNothing = fields.length === 0 && sources.length > 0 && disclosed(value).length > 0;
  return kind !== 'Object' || showsNothing || sources.some((source) => /\bthis\.#|__(classP|p)rivate/.test(source));
}

/** Whether it has a whole form, or else a getter for each private field. A Blob's getters, say, leave its bytes out. */
function disclosesAll(value: object, { kind }: View): boolean {
  if (disclosed(value).some(([key]) => key === 'toJSON' || key === 'toString' || key === Symbol.iterator)) return true;
  const classes = classesOf(value);
  const members = classes.flatMap((prototype) => Object.values(Object.getOwnPropertyDescriptors(prototype)));
  const inGetters = privateFields(members.map((member) => String(Reflect.get(member, 'get'))));
  const all = privateFields(classes.map(({ constructor }) => String(constructor)));
  return kind === 'Object' && disclosed(value).length > 0 && all.every((name) => inGetters.includes(name));
}

function privateFields(sources: string[]): string[] {
  return sources.join().match(/(?<=this\.)#[\w$]+\b(?!\()/g) ?? [];
}

/** For the end of a message that shows two values which are not the same. */
export function hintFor(a: unknown, b: unknown): string {
  if (render(a) !== render(b)) return '';
  return '\nThey read alike, but hold what cannot be looked into; give such a class getters or a toJSON';
}

function isEitherPlain(a: object, b: object): boolean {
  return classesOf(a).length === 0 || classesOf(b).length === 0;
}
