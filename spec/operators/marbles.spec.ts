import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import * as stock from 'rxjs';
import { EMPTY, NEVER, Observable, Subject, defer, map, of, range, take, tap, timer } from 'rxjs';
import { bufferTime, concatMap, delay, fromIterable, holdSource, mapAsync, mergeMap } from 'rxwire/operators';
import { runMarbles } from 'rxwire/testing';
import { collect } from '../support/gateway';
import { coded, until } from '../support/harness';

const after = (ms) => (value) => timer(ms).pipe(map(() => value));
function* counting(log = {}) {
  try {
    for (log.pulled = 1; ; log.pulled++) yield log.pulled;
  } finally {
    log.freed = true;
  }
}

/** Checks when the letters are pulled, and what comes out of `operators`. */
const pulls = (letters, operators, pulled, out, values) =>
  runMarbles(({ expectObservable }) => {
    const seen = new Subject();
    expectObservable(seen).toBe(pulled);
    expectObservable(fromIterable([...letters]).pipe(tap(seen.next.bind(seen)), ...operators)).toBe(out, values);
  });

describe('a value that must wait holds its source', () => {
  it('in concatMap', () => pulls('abcd', [concatMap(after(5))], '(ab)-c----d', '-----a----b----c----(d|)'));

  it('in mergeMap', () => pulls('abcd', [mergeMap(after(6), 2)], '(abc)-d', '------(ab)--(cd|)'));

  it('in mapAsync, which keeps the order', () => {
    const work = mapAsync((letter) => sleep(letter === 'a' ? 6 : 5, letter), { concurrency: 2 });
    return pulls('abcd', [work], '(abc)-d', '------(ab)-(cd|)');
  });

  it('through bufferTime, whose clock then stands still', () => {
    const operators = [bufferTime(2, null, 2), concatMap((rows) => after(9)(rows.join('')))];
    const values = { x: 'ab', y: 'cd', z: 'ef', w: 'g' };
    return pulls('abcdefg', operators, '(abcde)--(fg)', '9ms x 8ms y 8ms z 8ms (w|)', values);
  });

  it('through the work of an operator before', () =>
    pulls('abcd', [concatMap((x) => of(x)), concatMap(after(5)), delay(1)], '(ab)-c----d', '6ms a----b----c----(d|)'));

  it('in an operator made with holdSource', () => {
    const paced = stock.mergeMap(
      (value) =>
        new Observable((subscriber) => {
          const hold = holdSource();
          subscriber.add(hold);
          return timer(1).subscribe(() => {
            hold.deliver(() => subscriber.next(value));
            subscriber.complete();
          });
        }),
    );
    return pulls('abc', [paced, concatMap(after(5))], 'ab----c', '------a----b----(c|)');
  });
});

describe.each([
  ['concatMap', (work) => concatMap(work)],
  ['mergeMap', (work) => mergeMap(work, 2)],
  ['mapAsync', (work) => mapAsync(work, { concurrency: 2 })],
])('%s', (_, operator) => {
  it('passes on an empty, an endless and a failing source', () =>
    runMarbles(({ cold, expectObservable }) => {
      for (const diagram of ['--|', '---', '--#']) expectObservable(cold(diagram).pipe(operator(of))).toBe(diagram);
      expectObservable(cold('a-#').pipe(operator(after(5)))).toBe('--#');
    }));

  it.each([
    ['a throw', () => JSON.parse('{')],
    ['a rejection', async () => JSON.parse('{')],
  ])('frees its source after %s', async (_, failing) => {
    const log = {};
    const result = collect(fromIterable(counting(log)).pipe(operator(failing)));
    expect([(await until(() => result.error)).name, log.freed]).toEqual(['SyntaxError', true]);
  });

  it('lets a shared source go on when it is unsubscribed', () => {
    const shared = stock.connectable(fromIterable(counting()).pipe(take(50)));
    const [stuck, { values }] = [collect(shared.pipe(operator(() => NEVER))), collect(shared)];
    shared.connect();
    expect(values.length).toBeLessThan(4);
    stuck.subscription.unsubscribe();
    expect(values).toHaveLength(50);
  });

  it('stops an endless synchronous inner, and takes a long queue of instant work without recursion', () => {
    expect(
      collect(
        of(1).pipe(
          operator(() => range(0, 1e12)),
          take(2),
        ),
      ).values,
    ).toEqual([0, 1]);
    const first = new Subject();
    const result = collect(range(0, 20_000).pipe(operator((n) => (n < 2 ? first : EMPTY))));
    first.complete();
    expect(result.completed).toBe(true);
  });
});

it.each([
  ['mergeMap', mergeMap(() => NEVER), 1024],
  ['delay', delay(1e6), 1024],
  ['mapAsync', mapAsync(() => NEVER, { concurrency: Infinity }), 1024],
  ['bufferTime', bufferTime(1e6), 100_001],
])('%s without a limit of its own takes only so much from one source', (_, operator, limit) => {
  const log = {};
  collect(fromIterable(counting(log)).pipe(operator));
  expect(log.pulled).toBe(limit);
});

it.each([
  ['concatMap', [concatMap(() => NEVER)], 100_002],
  ['mergeMap', [mergeMap(() => NEVER, 3)], 100_004],
  ['mapAsync', [mapAsync(() => NEVER)], 100_002],
  ['bufferTime', [bufferTime(1e6)], 200_001],
  ['concatMap', [bufferTime(1e6, null, 1000), concatMap(() => NEVER)], 103_000],
])('%s fails at its limit, and says why, if nothing can be held', (name, operators, count) => {
  let seen = 0;
  const { error } = collect(
    range(0, 1e9).pipe(
      tap(() => seen++),
      ...operators,
    ),
  );
  expect([error, seen]).toEqual([coded('BACKLOG_OVERFLOW', new RegExp(`^${name} .*100000.*timer`)), count]);
});

it('values that a stock operator multiplies count towards that limit, though their source is held', () => {
  const multiplied = fromIterable([1]).pipe(stock.mergeMap(() => range(0, 1e9)));
  expect(collect(multiplied.pipe(concatMap(() => NEVER))).error).toEqual(coded('BACKLOG_OVERFLOW'));
});

it.each([
  ['concatMap', concatMap, (values) => values],
  ['mergeMap', mergeMap, (values) => Readable.from(values, { highWaterMark: 1 })],
  ['mapAsync', mapAsync, fromIterable],
])("the source that is held is that of %s's inner work, if it has one", async (_, operator, wrap) => {
  const log = {};
  let started = 0;
  const stuck = concatMap(() => (started++, NEVER));
  const { subscription } = collect(
    of(1).pipe(
      operator(() => wrap(counting(log))),
      stuck,
    ),
  );
  await until(() => started && log.pulled >= 2);
  subscription.unsubscribe();
  await until(() => log.freed);
  expect(log.pulled).toBeLessThan(6);
});

it('delay shifts values and the end behind them, passes an error at once, and stops when it is left', () =>
  runMarbles(({ cold, expectObservable }) => {
    expectObservable(cold('a-b|').pipe(delay(4))).toBe('----a-(b|)');
    expectObservable(cold('a-#').pipe(delay(4))).toBe('--#');
    expectObservable(cold('-|').pipe(delay(4))).toBe('-|');
    expectObservable(cold('a-b').pipe(delay(4)), '^----!').toBe('----a');
  }));

describe('mapAsync', () => {
  it('takes values, promises and Observables, and gives all results in order', () =>
    runMarbles(({ cold, expectObservable }) => {
      const work = { a: sleep(4, 'a'), b: cold('x-y--------z|'), c: 'c' };
      const results = cold('abc|').pipe(mapAsync((letter) => work[letter], { concurrency: 3 }));
      expectObservable(results).toBe('----(axy)---z(c|)');
    }));

  it('fails behind the results before the failure, starts nothing after it, and aborts the rest', async () => {
    const signals = {};
    const work = async (letter, signal) => {
      signals[letter] = signal;
      await sleep({ a: 5, b: 1, c: 50 }[letter], undefined, { signal });
      return letter === 'b' ? Promise.reject('error') : letter;
    };
    await runMarbles(({ cold, expectObservable }) => {
      expectObservable(cold('(abcd)').pipe(mapAsync(work, { concurrency: 3 }))).toBe('-----(a#)');
    });
    expect(Object.entries(signals).map(([letter, { aborted }]) => [letter, aborted])).toEqual([
      ['a', false],
      ['b', false],
      ['c', true],
    ]);
  });
});

describe('bufferTime', () => {
  it('sends no empty batches to a sink that is slower than its span', () =>
    runMarbles(({ cold, expectObservable }) => {
      const sizes = cold('40ms a').pipe(
        bufferTime(2),
        concatMap((rows) => after(10)(`${rows.length}`)),
      );
      expectObservable(sizes, '^ 70ms !').toBe('12ms 0 9ms 0 9ms 0 9ms 0 9ms 0 9ms 1');
    }));

  it('leaves no value out of overlapping buffers, however it is held', async () => {
    const seen = new Set();
    const values = Array.from({ length: 200 }, (_, i) => i);
    const sink = concatMap((rows) => sleep(rows.length % 13).then(() => rows.forEach((row) => seen.add(row))));
    await runMarbles(() => stock.lastValueFrom(fromIterable(values).pipe(concatMap(after(1)), bufferTime(5, 3), sink)));
    expect([...seen]).toEqual(values);
  });
});

describe('fromIterable', () => {
  it.each([
    ['a Set', () => new Set([1, 2])],
    ['a Node.js stream', () => Readable.from([1, 2])],
    ['a web stream', () => Readable.toWeb(Readable.from([1, 2]))],
  ])('reads %s', async (_, make) => {
    expect(await stock.lastValueFrom(defer(() => fromIterable(make())).pipe(stock.toArray()))).toEqual([1, 2]);
  });

  it('passes on what the source throws, and destroys a stream that is left while it waits', async () => {
    const [failing, silent] = [new Readable({ read: stock.noop }), new Readable({ read: stock.noop })];
    const result = collect(fromIterable(failing));
    collect(fromIterable(silent)).subscription.unsubscribe();
    failing.destroy(new Error('gone'));
    expect([(await until(() => result.error)).message, silent.destroyed]).toEqual(['gone', true]);
  });

  it('refuses a second reading of a generator, which would seem empty', () => {
    const once = fromIterable([1].values());
    expect([collect(once).values, collect(once).error]).toEqual([[1], coded('INVALID_STATE', /defer/)]);
  });
});

it('holdSource says when there is nothing to hold', () => {
  const held = (source) => collect(source.pipe(map(() => holdSource().held))).values;
  expect([held(of(1)), held(fromIterable([1, 2]))]).toEqual([[false], [true]]);
});

it.each([
  [() => concatMap(of, (a) => a), /resultSelector/],
  [() => mergeMap(of, (a) => a), /concurrent/],
  [() => mergeMap(of, 0), /concurrent/],
  [() => mergeMap(of, undefined, 2), /third/],
  [() => mapAsync(of, { concurency: 2 }), /did you mean concurrency/],
  [() => bufferTime('1s'), /bufferTimeSpan/],
  [() => delay(), /due/],
  [() => fromIterable(of(1)), /iterable/],
])('refuses a wrong call: %#', (call, message) => expect(call).toThrow(coded('INVALID_OPTION', message)));
