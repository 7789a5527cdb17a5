import { IoBuffer, codec } from 'rxwire';
import { assertMarbles, verifyCodec } from 'rxwire/testing';

// Made from text, so that no compiler turns the private fields into something else.
const Id = new Function('return class { #n; constructor(n) { this.#n = n; } get n() { return this.#n; } }')();
const Tagged = new Function(
  'return class { #n; tag = 1; constructor(n) { this.#n = n; } get n() { return this.#n; } }',
)();
const Sealed = new Function('return class { #n; constructor(n) { this.#n = n; } }')();
const Half = new Function('return class { #a = 1; #n; constructor(n) { this.#n = n; } get a() { return this.#a; } }')();
class Point {
  constructor(x) {
    Object.assign(this, { x });
  }
}
class Packet {
  toBytes() {
    return Uint8Array.of(7);
  }
}
const KEY = Symbol('key');

/** Each makes equal values of equal numbers, and different ones of different numbers. */
const COMPARABLE = {
  ArrayBuffer: (n) => Uint8Array.of(n).buffer,
  DataView: (n) => new DataView(Uint8Array.of(0, n).buffer, 1),
  Float64Array: (n) => Float64Array.of(n),
  URL: (n) => new URL(`x:${n}`),
  URLSearchParams: (n) => new URLSearchParams({ n }),
  Headers: (n) => new Headers({ n }),
  RegExp: (n) => new RegExp(`${n}`),
  Date: (n) => new Date(n),
  'a boxed number': Object,
  Set: (n) => new Set([{ n }, 'x']),
  Map: (n) => new Map([['n', new Id(n)]]),
  'a field beside toBytes': (n) => Object.assign(new Packet(), { n }),
  'a field on an error': (n) => Object.assign(new Error('x'), { status: n }),
  'a field that is not enumerable': (n) => Object.defineProperty({}, 'n', { value: n }),
  'a symbol key': (n) => ({ [KEY]: n }),
  'a field on an array': (n) => Object.assign([], { n }),
  'a private field': (n) => new Id(n),
  'a private field beside a public one': (n) => new Tagged(n),
  'a circle': (n) => ((value) => Object.assign(value, { value }))({ n }),
};
const OPAQUE = {
  'a function': (n) => Object.assign(() => n),
  'a symbol': () => Symbol('same name'),
  'a promise': (n) => Promise.resolve(n),
  'a blob': (n) => new Blob([`${n}`]),
  'a class that shows nothing': (n) => new Sealed(n),
  'a class that shows only part': (n) => new Half(n),
};

function verdicts(actual, expected) {
  const decoder = codec(() => ({ decode: (input) => input.clear() && actual, encode: String }));
  const timeline = (value) => [{ frame: 0, notification: { kind: 'N', value } }];
  return [
    () => verifyCodec(decoder, [{ wire: 'x', messages: [expected] }]),
    () => assertMarbles(timeline(actual), timeline(expected)),
  ].map((check) => {
    try {
      check();
      return 'same';
    } catch {
      return 'different';
    }
  });
}
const SAME = ['same', 'same'];
const DIFFERENT = ['different', 'different'];

it.each(Object.entries(COMPARABLE))('%s is compared by what it holds', (_, make) => {
  expect([verdicts(make(1), make(1)), verdicts(make(1), make(2))]).toEqual([SAME, DIFFERENT]);
});

it.each(Object.entries(OPAQUE))('%s is the same only as itself', (_, make) => {
  const one = make(1);
  expect([verdicts(one, one), verdicts(one, make(2))]).toEqual([SAME, DIFFERENT]);
});

it('says why values that read alike differ', () => {
  expect(() => assertMarbles(new Sealed(1), new Sealed(1))).toThrow(/getters or a toJSON/);
});

it('values of different kinds differ', () => {
  const pairs = [
    [Int8Array.of(1), Uint8Array.of(1)],
    [new Set([1]), [1]],
    [new Point(1), new (class extends Point {})(1)],
    [new TypeError('x'), new RangeError('x')],
    [0, -0],
    [new Id(1), {}],
    [{ 'a: 1, b': 2 }, { a: 1, b: 2 }],
  ];
  expect(pairs.map(([a, b]) => verdicts(a, b))).toEqual(pairs.map(() => DIFFERENT));
});

it('the class of bytes, the order of keys, and an instance beside a plain object make no difference', () => {
  const pairs = [
    [Buffer.of(1), IoBuffer.wrap(Uint8Array.of(1))],
    [
      { a: 1, b: 2, c: undefined },
      { b: 2, a: 1 },
    ],
    [new Point(1), { x: 1 }],
  ];
  expect(pairs.map(([a, b]) => verdicts(a, b))).toEqual(pairs.map(() => SAME));
});
