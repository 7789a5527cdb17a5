import fc from 'fast-check';
import { transmit } from 'rxwire';
import { replayCapture } from 'rxwire/testing';
import { CaptureBuffer } from '../../src/inspect/capture-buffer';
import { shownOf, weightOf } from '../../src/inspect/shown';
import { dial, listen } from '../support/harness';

const UNSEEN = /[^\P{Cc}\n]|[\p{Cf}\p{Cs}\p{Zl}\p{Zp}]/u;

it('control and bidi characters are spelled out, in text, keys and values', () => {
  const hostile = '<b>\u202egnp.exe\x1b[2J\0\u2028\ud800\r\n\\n';
  expect(shownOf(hostile).text).toBe('<b>\\u{202e}gnp.exe\\u{1b}[2J\\u{0}\\u{2028}\\u{d800}\\r\\n\\\\n');
  expect(shownOf({ [hostile]: [hostile, Symbol(hostile), new Error(hostile)] }).text).not.toMatch(UNSEEN);
});

it('no code of a value runs', () => {
  const ran = jest.fn(() => {
    throw new Error('It ran');
  });
  class Sly extends Map {
    get [Symbol.toStringTag]() {
      return ran();
    }
    [Symbol.iterator] = ran;
  }
  const value = {
    get secret() {
      return ran();
    },
    list: Object.defineProperty([], 0, { get: ran, enumerable: true }),
    proxy: new Proxy({}, { ownKeys: ran, get: ran, getPrototypeOf: ran }),
    map: new Sly([[1, 2]]),
    toJSON: ran,
    [Symbol.for('nodejs.util.inspect.custom')]: ran,
  };
  value.self = value;
  const { text } = shownOf(value);
  for (const part of ['secret: Symbol(getter)', '[ Symbol(getter) ]', 'Symbol(proxy)', '1 => 2', 'Symbol(circular)'])
    expect(text).toContain(part);
  expect(ran).not.toHaveBeenCalled();
});

it('huge values are cut', () => {
  const nest = (count, wrap) => Array.from({ length: count }).reduce(wrap, 0);
  const huge = [
    'x'.repeat(1e6),
    Buffer.alloc(1e6),
    { bytes: Buffer.alloc(1e6), ['k'.repeat(1e6)]: 'v'.repeat(1e6) },
    new Array(2 ** 32 - 1),
    nest(1e4, (inner) => [inner]),
    nest(20, (inner) => Array(100).fill(inner)),
    1n << 1_000_000n,
  ];
  for (const value of huge) expect(weightOf(shownOf(value))).toBeLessThan(5000);
  expect(shownOf(huge[0])).toMatchObject({ size: 1e6, cut: true });
});

it('any value can be shown, with nothing unseen in it', () => {
  const kinds = { withMap: true, withSet: true, withTypedArray: true, withDate: true, withBigInt: true };
  const values = fc.anything({ ...kinds, withNullPrototype: true, withSparseArray: true, stringUnit: 'binary' });
  fc.assert(
    fc.property(values, (value) => !UNSEEN.test(shownOf(value).text ?? '')),
    { seed: 1, numRuns: 100 },
  );
});

it('a capture has every write in order, however they are gathered', async () => {
  const server = await listen();
  await dial(server.port);
  const { channel } = await server.session();
  const writes = fc.array(
    fc.tuple(fc.string({ unit: 'grapheme', maxLength: 3000, size: 'max' }), fc.boolean(), fc.boolean()),
    { maxLength: 8 },
  );
  const check = async (steps) => {
    const capture = new CaptureBuffer(channel, 1e6, 1);
    const all = [['start', false, false], ...steps].map(([text, asBytes]) => (asBytes ? Buffer.from(text) : text));
    let at = 1;
    all.forEach((data, i) => capture.add((at += Number(steps[i]?.[2] ?? 0)), 'out', data, data));
    expect(capture.bytes).toBe(Buffer.byteLength(all.join('')));
    await replayCapture(capture.toFile(), { pipeline: transmit([all.join('')]) });
  };
  await fc.assert(fc.asyncProperty(writes, check), { seed: 1, numRuns: 10 });
});

it('a capture copies its bytes at once, and keeps the newest within its limit', async () => {
  const server = await listen();
  await dial(server.port);
  const capture = new CaptureBuffer((await server.session()).channel, 2000, 1);
  const add = (data) => capture.add(2, 'in', data, data);
  const reused = Buffer.from('first');
  add(reused);
  reused.fill(0);
  expect([Buffer.from(capture.toFile()).includes('first'), capture.fromStart]).toEqual([true, true]);
  for (const data of [Buffer.alloc(1e5), 'é'.repeat(1e5), ...Array(50).fill('filler'), 'last']) {
    add(data);
    expect(capture.weight).toBeLessThanOrEqual(2000);
  }
  const file = Buffer.from(capture.toFile());
  expect([file.includes('first'), file.includes('last'), capture.fromStart]).toEqual([false, true, false]);
});
