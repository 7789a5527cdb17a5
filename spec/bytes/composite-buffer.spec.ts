import fc from 'fast-check';
import { CompositeBuffer } from 'rxwire';
import { coded, hex, unhex } from '../support/harness';
import { check, expectQuickly } from '../support/properties';

const composite = (...chunks) => new CompositeBuffer(chunks.map(unhex));

it('agrees with a flat array under any sequence of operations', () => {
  const name = fc.constantFrom(
    'append',
    'appendCopy',
    'prepend',
    'removeFirst',
    'removeLast',
    'removeTo',
    'read',
    'putBytes',
  );
  const step = fc.tuple(name, fc.uint8Array({ max: 3, maxLength: 6 }), fc.nat());
  check(500, fc.array(step, { maxLength: 60, size: 'max' }), (steps) => {
    const buffer = new CompositeBuffer();
    const model = [];
    for (const [operation, bytes, n] of steps) {
      const count = n % (Math.min(model.length, 5) + 1);
      if (operation.includes('pend')) {
        buffer[operation](bytes.slice());
        model[operation === 'prepend' ? 'unshift' : 'push'](...bytes);
      } else if (operation === 'putBytes') {
        if (count + bytes.length > model.length)
          expect(() => buffer.putBytes(bytes, count)).toThrow(coded('OUT_OF_RANGE'));
        else model.splice(count, buffer.putBytes(bytes, count) && bytes.length, ...bytes);
      } else {
        const removed = [
          ...(operation === 'removeTo' ? buffer.removeTo(count).copy() : (buffer[operation](count) ?? [])),
        ];
        expectQuickly(removed).toEqual(
          model.splice(operation === 'removeLast' ? model.length - removed.length : 0, removed.length),
        );
      }
      expectQuickly([...buffer.copy()]).toEqual(model);
      expectQuickly(buffer.indexOf(bytes.subarray(0, 2), count)).toBe(
        Buffer.from(model).indexOf(bytes.subarray(0, 2), count),
      );
      if (count + 4 <= model.length)
        expectQuickly(buffer.getUint32(count)).toBe(Buffer.from(model).readUInt32BE(count));
    }
  });
});

it('reads and writes numbers across borders, through slices too', () => {
  const buffer = composite('00', '0102', '0304');
  buffer.slice(1, 5).putInt16(-2, 1);
  expect(buffer.chunks().map(hex)).toEqual(['00', '01ff', 'fe04']);
  expect([buffer.getUint24(), buffer.putUint8(5).getUint24(), buffer.length]).toEqual([0x01ff, 0xfe0405, 0]);
  expect(() => buffer.getUint8()).toThrow(coded('OUT_OF_RANGE'));
});

it('has cursors that tell a listener of each chunk they enter', () => {
  const buffer = composite('0001', '02', '0304');
  const entered = [];
  const cursor = buffer.cursor({ position: 1, onChunk: (chunk, start) => entered.push([hex(chunk), start]) });
  expect([cursor.getUint24(), cursor.remaining]).toEqual([0x010203, 1]);
  expect(() => cursor.putUint16(1)).toThrow(coded('OUT_OF_RANGE'));
  cursor.putUint8(9);
  expect(entered).toEqual([
    ['0001', 0],
    ['02', 2],
    ['0304', 3],
  ]);
  expect(hex(buffer.copy())).toBe('0001020309');
});
