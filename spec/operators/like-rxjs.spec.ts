// On a source that nothing can hold, each operator does exactly what RxJS's does: values, order and times.
import fc from 'fast-check';
import * as stock from 'rxjs';
import * as ours from 'rxwire/operators';
import { runMarbles } from 'rxwire/testing';
import { check, checkAsync } from '../support/properties';

const gap = fc.constantFrom(0, 0, 1, 2, 3, 7);
const timeline = (maxLength) =>
  fc.record({
    gaps: fc.array(gap, { maxLength }),
    lastGap: gap,
    end: fc.constantFrom('complete', 'complete', 'complete', 'complete', 'error', 'never'),
  });
const inner = fc.oneof(
  { arbitrary: timeline(3), weight: 8 },
  { arbitrary: fc.array(fc.nat(9), { maxLength: 3 }), weight: 3 },
  fc.constantFrom('text', 'throw', 'generator'),
);
const leaves = fc.record({ at: fc.integer({ min: 5, max: 120 }), count: fc.integer({ min: 1, max: 60 }) });

/** What an operator does to a source, and what it subscribes to when. */
function trace(operatorOf, source, { at, count }) {
  const log = [];
  const scheduler = new stock.VirtualTimeScheduler();
  const note = (...what) => log.push([scheduler.frame, ...what]);
  const later = (ms) => (ms > 0 ? stock.timer(ms, scheduler) : stock.of(0));
  const play = ({ gaps, lastGap, end }, name) =>
    stock
      .concat(
        ...gaps.map((ms, i) => later(ms).pipe(stock.map(() => `${name}.${i}`))),
        later(lastGap).pipe(stock.ignoreElements()),
        { complete: stock.EMPTY, error: stock.throwError(() => name), never: stock.NEVER }[end],
      )
      .pipe(stock.tap({ subscribe: () => note('start', name) }));
  const subscription = play(source, 'source')
    .pipe(operatorOf({ play, note, scheduler }), stock.take(count), stock.materialize())
    .subscribe(({ kind, value, error }) => note(kind, value ?? error));
  stock.timer(at, scheduler).subscribe(() => subscription.unsubscribe());
  scheduler.flush();
  return log;
}

const projecting =
  (inners, { play, note }) =>
  (value, index) => {
    const plan = inners[index % inners.length];
    note('project', value, index);
    if (plan === 'throw') throw value;
    if (plan === 'generator') return [1, 2].values();
    return plan.gaps ? play(plan, value) : plan;
  };

function compare(runs, parameters, operatorOf) {
  check(runs, timeline(12), leaves, parameters, (source, leave, given) => {
    const [actual, expected] = [ours, stock].map((library) =>
      trace((tools) => operatorOf(library, given, tools), source, leave),
    );
    expect(actual).toEqual(expected);
  });
}

const inners = fc.array(inner, { minLength: 1, maxLength: 5 });

it('concatMap', () => {
  compare(300, inners, (library, plans, tools) => library.concatMap(projecting(plans, tools)));
});

it('mergeMap', () => {
  compare(300, fc.tuple(inners, fc.constantFrom(1, 2, 3, undefined)), (library, [plans, concurrent], tools) =>
    library.mergeMap(projecting(plans, tools), concurrent),
  );
});

it('delay', () => {
  const due = fc.oneof(
    fc.nat(9),
    fc.nat(30).map((ms) => new Date(ms)),
  );
  compare(200, due, (library, given, { scheduler }) => library.delay(given, scheduler));
});

it('bufferTime', () => {
  const ms = fc.integer({ min: 1, max: 9 });
  const size = fc.integer({ min: 0, max: 4 });
  const parameters = fc.oneof(fc.tuple(ms), fc.tuple(ms, fc.option(ms)), fc.tuple(ms, fc.option(ms), size));
  compare(400, parameters, (library, given, { scheduler }) => library.bufferTime(...given, scheduler));
});

it('a chain that holds its source gives every value once and in order, with a bounded backlog', () => {
  const slow = (ms) => (value) => (ms > 0 ? new Promise((resolve) => setTimeout(resolve, ms, value)) : stock.of(value));
  const STEPS = {
    concatMap: (ms) => ours.concatMap(slow(ms)),
    mapAsync: (ms) => ours.mapAsync((value) => slow((value * 7) % (ms + 1))(value), { concurrency: 3 }),
    batches: (ms) =>
      stock.pipe(
        ours.bufferTime(ms + 1, null, 3),
        ours.concatMap((rows) => rows),
      ),
    pairs: () => stock.pipe(stock.bufferCount(2), stock.mergeAll()),
    share: () => stock.share(),
  };
  const steps = fc.array(fc.tuple(fc.constantFrom(...Object.keys(STEPS)), fc.nat(4)), { maxLength: 4 });
  return checkAsync(60, steps, async (plan) => {
    const values = Array.from({ length: 100 }, (_, i) => i);
    const seen = [];
    let [pulled, backlog] = [0, 0];
    await runMarbles(() =>
      stock.lastValueFrom(
        ours.fromIterable(values).pipe(
          stock.tap(() => (backlog = Math.max(backlog, ++pulled - seen.length))),
          ...plan.map(([name, ms]) => STEPS[name](ms)),
          ours.concatMap(slow(5)),
          stock.tap((value) => seen.push(value)),
        ),
      ),
    );
    expect(seen).toEqual(values);
    expect(backlog).toBeLessThanOrEqual(2 + 9 * plan.length);
  });
});
