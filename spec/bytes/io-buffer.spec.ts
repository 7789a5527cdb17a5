import fc from 'fast-check';
import { IoBuffer, cachedAllocator, simpleAllocator } from 'rxwire';
import { coded, hex, unhex } from '../support/harness';
import { check, expectQuickly } from '../support/properties';
import { vectors } from '../support/vectors';

const growing = (capacity = 0, options = {}) => IoBuffer.allocate(capacity, { autoExpand: true, ...options });
const state = (buffer) => [buffer.position, buffer.limit, buffer.capacity];

it.each(vectors.filter(({ fields }) => fields))('agrees with MINA on row %#', ({ littleEndian, fields, wire }) => {
  const typed = fields.map(([name, value, options]) => [name, name.startsWith('Big') ? BigInt(value) : value, options]);
  const buffer = Object.assign(growing(), { littleEndian });
  for (const [name, value, options] of typed) buffer[`put${name}`](value, options);
  expect(hex(buffer.flip().toBytes())).toBe(wire);
  for (const [name, value, options] of typed) expect(buffer[`get${name}`](options)).toBe(value);
  expect(buffer.remaining).toBe(0);
});

it('agrees with a simple model, and moves nothing when it throws', () => {
  const TYPES = { Int8: 1, Uint16: 2, Int32: 4, Float64: 8 };
  const small = fc.integer({ min: -2, max: 24 });
  const step = fc.tuple(
    fc.constantFrom('put', 'put', 'get', 'position', 'limit', 'flip', 'clear', 'rewind', 'compact', 'mark', 'reset'),
    fc.constantFrom(...Object.keys(TYPES)),
    small,
    fc.option(small, { nil: undefined }),
  );
  check(
    500,
    fc.boolean(),
    fc.boolean(),
    fc.array(step, { maxLength: 40, size: 'max' }),
    (autoExpand, littleEndian, steps) => {
      const buffer = Object.assign(IoBuffer.allocate(8, { autoExpand, maxCapacity: 20 }), { littleEndian });
      const bytes = new Uint8Array(20);
      const view = new DataView(bytes.buffer);
      let [position, limit, mark] = [0, 8, -1];
      for (const [name, type, n, index] of steps) {
        const at = index ?? position;
        const end = at + TYPES[type];
        const bound = autoExpand ? 20 : limit;
        // For each step: whether it is allowed, what it does to the model, and the call.
        const [allowed, apply, call] = {
          put: [
            at >= 0 && end <= bound && (n >= 0 || type !== 'Uint16'),
            () => {
              view[`set${type}`](at, n, littleEndian);
              limit = Math.max(limit, end);
              if (index === undefined) position = end;
            },
            () => void buffer[`put${type}`](n, index),
          ],
          get: [
            at >= 0 && end <= limit,
            () => {
              if (index === undefined) position = end;
              return view[`get${type}`](at, littleEndian);
            },
            () => buffer[`get${type}`](index),
          ],
          position: [
            n >= 0 && n <= bound,
            () => void ([position, limit] = [n, Math.max(limit, n)]),
            () => void (buffer.position = n),
          ],
          limit: [
            n >= 0 && n <= (autoExpand ? 20 : 8),
            () => void ([position, limit] = [Math.min(position, n), n]),
            () => void (buffer.limit = n),
          ],
          flip: [true, () => void ([position, limit, mark] = [0, position, -1]), () => void buffer.flip()],
          clear: [true, () => void ([position, limit, mark] = [0, buffer.capacity, -1]), () => void buffer.clear()],
          rewind: [true, () => void ([position, mark] = [0, -1]), () => void buffer.rewind()],
          compact: [
            true,
            () => {
              bytes.copyWithin(0, position, limit);
              [position, limit, mark] = [limit - position, buffer.capacity, -1];
            },
            () => void buffer.compact(),
          ],
          mark: [true, () => void (mark = position), () => void buffer.mark()],
          reset: [mark >= 0, () => void (position = mark), () => void buffer.reset()],
        }[name];
        if (allowed) expectQuickly(call()).toBe(apply());
        else expect(call).toThrow(coded(name === 'reset' ? 'INVALID_STATE' : 'OUT_OF_RANGE'));
        if (mark > position) mark = -1;
        expectQuickly([buffer.position, buffer.limit, hex(buffer.getBytes(limit, 0))]).toEqual([
          position,
          limit,
          hex(bytes.subarray(0, limit)),
        ]);
      }
    },
  );
});

it.each([
  ['Int8', -128, 127],
  ['Uint8', 0, 255],
  ['Int16', -32768, 32767],
  ['Uint16', 0, 65535],
  ['Int24', -(2 ** 23), 2 ** 23 - 1],
  ['Uint24', 0, 2 ** 24 - 1],
  ['Int32', -(2 ** 31), 2 ** 31 - 1],
  ['Uint32', 0, 2 ** 32 - 1],
  ['BigInt64', -(2n ** 63n), 2n ** 63n - 1n],
  ['BigUint64', 0n, 2n ** 64n - 1n],
  ['Varint', 0, 2 ** 53 - 1],
])('holds the whole range of %s, and nothing else', (type, min, max) => {
  const buffer = growing();
  const one = typeof min === 'bigint' ? 1n : 1;
  for (const wrong of [min - one, max + one, 1.5, NaN, '1'])
    expect(() => buffer[`put${type}`](wrong)).toThrow(coded('OUT_OF_RANGE'));
  buffer[`put${type}`](min)[`put${type}`](max).flip();
  expect([buffer[`get${type}`](), buffer[`get${type}`](), buffer.remaining]).toEqual([min, max, 0]);
});

describe('strings', () => {
  it.each([
    ['String', 'é', {}, 'c3a900'],
    ['String', 'Āa', { encoding: 'utf-16le' }, '000161000000'],
    ['String', 'ab', { fieldSize: 2 }, '6162'],
    ['PrefixedString', 'abcde', { prefixSize: 1, padding: 4 }, '086162636465000000'],
    ['Json', { a: [1] }, undefined, '000000097b2261223a5b315d7d'],
  ])('%s %j %j is %s', (type, value, options, wire) => {
    const buffer = IoBuffer.allocate(32).sweep(0xff)[`put${type}`](value, options).flip();
    expect([hex(buffer.toBytes()), buffer[`get${type}`](options), buffer.remaining]).toEqual([wire, value, 0]);
  });

  it.each([
    [(b) => b.putString('abc', { fieldSize: 2 }), 'OUT_OF_RANGE'],
    [(b) => b.putString('a\0'), 'UNENCODABLE'],
    [(b) => b.putPrefixedString('abc'), 'OUT_OF_RANGE'],
    [(b) => b.putPrefixedString('a'.repeat(256), { prefixSize: 1 }), 'OUT_OF_RANGE'],
    [(b) => b.putFloat32(1e39), 'OUT_OF_RANGE'],
    [(b) => b.getString(), 'MALFORMED'],
    [(b) => b.getPrefixedString(), 'OUT_OF_RANGE'],
    [(b) => b.getPrefixedString({ prefixSize: 1 }), 'MALFORMED'],
    [(b) => b.getPrefixedString({ prefixSize: 3 }), 'INVALID_OPTION'],
    [(b) => b.getEnum(['a']), 'MALFORMED'],
    [(b) => b.getEnumSet(['a']), 'MALFORMED'],
    [(b) => b.prefixedDataAvailable({ maxLength: 100 }), 'FRAME_TOO_LONG'],
  ])('%p throws %s and changes nothing', (action, code) => {
    const buffer = IoBuffer.wrap(unhex('02ffffff'));
    expect(() => action(buffer)).toThrow(coded(code));
    expect(buffer.hexDump()).toBe('02 ff ff ff');
  });

  it('tells whether prefixed data is all there', () => {
    expect(['00', '0002aa', '0002aabb'].map((wire) => IoBuffer.wrap(unhex(wire)).prefixedDataAvailable())).toEqual([
      false,
      false,
      true,
    ]);
  });
});

it('writes enums as indexes, and sets of them as bit vectors', () => {
  const members = Array.from({ length: 40 }, (_, i) => `m${i}`);
  const buffer = growing().putEnum('m2', members, { size: 2 }).putEnumSet(['m0', 'm39'], members, { size: 8 });
  expect(() => buffer.putEnumSet(['m8'], members)).toThrow(coded('OUT_OF_RANGE'));
  expect(hex(buffer.flip().toBytes())).toBe('00020000008000000001');
  expect([buffer.getEnum(members, { size: 2 }), [...buffer.getEnumSet(members, { size: 8 })]]).toEqual([
    'm2',
    ['m0', 'm39'],
  ]);
});

it('expands and shrinks within its bounds', () => {
  const buffer = IoBuffer.allocate(4, { autoShrink: true, maxCapacity: 100 }).expand(50).fill(50, 7);
  expect(state(buffer)).toEqual([50, 50, 64]);
  expect(() => buffer.expand(51)).toThrow(coded('OUT_OF_RANGE', /maxCapacity/));
  expect(state(buffer.flip().shrink())).toEqual([0, 50, 50]);
  expect(state(buffer.skip(49).compact())).toEqual([1, 4, 4]);
  expect(buffer.getUint8(0)).toBe(7);
});

it('shares bytes with its views, which cannot expand', () => {
  const buffer = growing(4).putInt32(0x01020304).flip().skip(1);
  const [slice, twin, readOnly] = [buffer.slice(), buffer.duplicate(), buffer.asReadOnly()];
  slice.putUint8(9);
  expect([twin.getUint8(), readOnly.getUint8(), buffer.position, state(slice)]).toEqual([9, 9, 1, [1, 3, 3]]);
  for (const each of [slice, twin, buffer]) expect(() => each.expand(8)).toThrow(coded('OUT_OF_RANGE'));
  for (const action of ['putUint8', 'sweep', 'compact', 'fill'])
    expect(() => readOnly.slice()[action](1)).toThrow(coded('INVALID_STATE'));
  expect([buffer.getSlice(2).hexDump(), buffer.position]).toEqual(['09 03', 3]);
});

it('searches, compares and dumps what remains', () => {
  const wrap = (wire) => IoBuffer.wrap(unhex(wire));
  const buffer = wrap('0a0b0aff').skip(1);
  expect([buffer.indexOf(10), buffer.indexOf(unhex('0aff')), buffer.indexOf(1), buffer.hexDump(2)]).toEqual([
    2,
    2,
    -1,
    '0b 0a …',
  ]);
  expect(['0b0aff', '0b0a01', '0b0a', '0b0aff00', '0c'].map((wire) => buffer.compare(wrap(wire)))).toEqual([
    0, 1, 1, -1, -1,
  ]);
  expect(buffer.equals(wrap('0b0aff'))).toBe(true);
});

describe('allocators', () => {
  const memoryOf = (buffer) => buffer.toBytes().buffer;

  it('recycle memory, and never show its old bytes', () => {
    const allocator = cachedAllocator();
    const first = allocator.allocate(128).sweep(0xff);
    const memory = memoryOf(first);
    first.free();
    const second = allocator.allocate(100, { autoExpand: true });
    expect(memoryOf(second)).toBe(memory);
    expect(hex(second.expand(128).toBytes())).toBe('00'.repeat(128));
  });

  it('keep no more than they are told to', () => {
    const allocator = cachedAllocator({ maxPoolSize: 1, maxCachedSize: 256 });
    const round = () => [256, 256, 257].map((size) => allocator.allocate(size));
    const first = round();
    const memories = first.map(memoryOf);
    first.forEach((buffer) => buffer.free());
    expect(round().map((buffer) => memories.includes(memoryOf(buffer)))).toEqual([true, false, false]);
  });

  it.each([simpleAllocator, cachedAllocator])(
    '%p refuses use after free, a second free, and use after dispose',
    (make) => {
      const allocator = make();
      const buffer = allocator.allocate(8);
      const slice = buffer.slice();
      buffer.free();
      allocator.dispose();
      const uses = [
        () => buffer.free(),
        () => buffer.getInt8(),
        () => buffer.putInt8(1),
        () => buffer.flip(),
        () => slice.toBytes(),
        () => allocator.allocate(1),
      ];
      for (const use of uses) expect(use).toThrow(coded('INVALID_STATE'));
    },
  );
});
