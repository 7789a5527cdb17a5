import fc from 'fast-check';
import { Fifo } from '../../src/support/fifo';
import { LinkedMap } from '../../src/support/linked-map';
import { check, expectQuickly } from './properties';

it('a Fifo behaves as an array does', () => {
  check(200, fc.array(fc.integer({ min: -80, max: 80 })), (steps) => {
    const [fifo, model] = [new Fifo(), []];
    let next = 0;
    for (const step of steps) {
      for (let i = 0; i < step; i++) fifo.push(model[model.push(next++) - 1]);
      const taken = model.splice(0, Math.max(-step, 0));
      expectQuickly(taken.map(() => fifo.shift())).toEqual(taken);
      expectQuickly([fifo.length, fifo.peek()]).toEqual([model.length, model[0]]);
    }
    expectQuickly([fifo.takeAll(), fifo.length, fifo.peek()]).toEqual([model, 0, undefined]);
  });
});

it('a LinkedMap behaves as a Map whose set deletes first', () => {
  const action = fc.constantFrom('set', 'set', 'set', 'delete', 'delete', 'clear');
  check(200, fc.array(fc.tuple(action, fc.nat(4), fc.nat()), { size: 'medium' }), (steps) => {
    const [map, model] = [new LinkedMap(), new Map()];
    for (const [method, key, value] of steps) {
      model.delete(key);
      for (const target of [map, model]) target[method](key, value);
      expectQuickly(map.keys().map((known) => [known, map.get(known)])).toEqual([...model]);
      expectQuickly([map.size, map.oldest?.key, map.oldest?.value]).toEqual([
        model.size,
        ...([...model][0] ?? [undefined, undefined]),
      ]);
    }
  });
});
