// Holds across the gateway: from a page's operator, through credit and the route, to the source.
import { Subject, map, merge, of, range, tap } from 'rxjs';
import { lines, messages, transmit } from 'rxwire';
import { memoryHub, routeBuilder } from 'rxwire/gateway';
import { connectTcp } from 'rxwire/node';
import { concatMap, fromIterable } from 'rxwire/operators';
import { clientOf, collect, serveRoutes, valuesOf } from '../support/gateway';
import { afterTest, listen, turns, until } from '../support/harness';

const route = routeBuilder();
const numbers = (count) => Array.from({ length: count }, (_, i) => i);

/** A consumer that is stuck at its first value, until `goOn`. */
function stuckConsumer(source) {
  let goOn;
  const stuck = new Promise((resolve) => (goOn = resolve));
  const seen = { taken: 0 };
  const slow = concatMap((value) => stuck.then(() => value));
  return Object.assign(
    collect(
      source.pipe(
        tap(() => seen.taken++),
        slow,
      ),
    ),
    { seen, goOn },
  );
}

it('a slow page slows the device, drops nothing, and keeps its other calls', async () => {
  let made = 0;
  function* readings() {
    while (made < 20_000) yield `${made++}`.padEnd(1000);
  }
  const device = await listen((session) => session.pipe(lines(), transmit(readings, { whenDone: 'close' })));
  const handle = () => connectTcp(device.address).pipe(lines(), messages(), map(Number));
  const server = await serveRoutes({
    readings: route.stream({ handle, overflow: 'hold' }),
    hello: route.call({ handle: () => 'hi' }),
  });
  const client = clientOf(server.port);
  const page = stuckConsumer(client.stream('readings'));
  const far = await device.session();
  await until(() => page.seen.taken === 2 && far.channel.writable === false);
  expect([await client.call('hello'), page.seen.taken, made < 20_000]).toEqual(['hi', 2, true]);
  expect(server.service.stats.queuedMessages).toBeLessThanOrEqual(1);
  page.goOn();
  await until(() => page.completed);
  expect(page.values).toEqual(numbers(20_000));
});

it('a cancelled stream ends its hold, and several sources share one', async () => {
  const pulled = [0, 0];
  const sources = pulled.map((_, i) => fromIterable(numbers(100)).pipe(tap(() => pulled[i]++)));
  const relay = new Subject();
  const server = await serveRoutes({ all: route.stream({ handle: () => relay, overflow: 'hold' }) });
  const page = stuckConsumer(clientOf(server.port).stream('all', undefined, { credit: 8 }));
  await until(() => relay.observed);
  merge(...sources).subscribe((value) => relay.next(value));
  await until(() => page.seen.taken === 2);
  expect(pulled).toEqual([8, 1]);
  page.subscription.unsubscribe();
  await until(() => pulled.every((count) => count === 100));
});

it('a connection is never held for its own messages, which would keep its credit out', async () => {
  const fed = new Subject();
  const server = await serveRoutes({
    atOnce: route.stream({ handle: () => range(0, 50), overflow: 'hold' }),
    fed: route.stream({ handle: () => fed, overflow: 'hold' }),
    feed: route.call({ handle: () => numbers(50).forEach((n) => fed.next(n)) }),
  });
  const client = clientOf(server.port);
  const streams = ['atOnce', 'fed'].map((name) => collect(client.stream(name, undefined, { credit: 2 })));
  const states = collect(client.states.pipe(concatMap(() => client.call('feed'))));
  await until(() => streams.every(({ values }) => values.length >= 50) && states.values.length >= 2);
  expect(streams.map(({ values }) => values.slice(0, 50))).toEqual([numbers(50), numbers(50)]);
});

it("a held stream's values and its failure keep their order", async () => {
  const server = await serveRoutes({ few: route.stream({ handle: () => of(1, 2, 3, 4) }) });
  const client = clientOf(server.port);
  const page = stuckConsumer(client.stream('few'));
  await until(() => page.seen.taken === 2);
  await turns();
  client.close();
  page.goOn();
  await until(() => page.completed);
  expect(page.values).toEqual([1, 2, 3, 4]);
});

describe('a held hub subscription', () => {
  async function held(options, count) {
    const hub = memoryHub(options);
    afterTest(() => hub.close());
    const consumer = stuckConsumer(hub.subscribe('t'));
    await turns(1);
    for (const n of numbers(count)) await hub.publish('t', n);
    expect(consumer.seen.taken).toBe(2);
    return { hub, consumer };
  }

  it('goes on from the history, and is told of what that has lost', async () => {
    const { consumer } = await held({ maxHistory: 3 }, 10);
    consumer.goOn();
    await until(() => consumer.values.length === 6);
    expect(valuesOf(consumer.values)).toEqual([0, 1, 'gap', 7, 8, 9]);
  });

  it('gets the rest when the hub closes', async () => {
    const { hub, consumer } = await held({}, 300);
    await hub.close();
    consumer.goOn();
    await until(() => consumer.completed);
    expect(valuesOf(consumer.values)).toEqual(numbers(300));
  });
});
