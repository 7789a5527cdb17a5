import { memoryHub } from 'rxwire/gateway';
import { collect, valuesOf } from '../support/gateway';
import { turns } from '../support/harness';
import { describeHub } from '../support/hub-contract';

describeHub('memory', (options) => new Array(2).fill(memoryHub(options)));

it('sheds the history of the quietest topics, and their live subscribers see no gap', async () => {
  const hub = memoryHub({ maxBytes: 10_000 });
  const live = collect(hub.subscribe('quiet'));
  const first = await hub.publish('quiet', 1);
  await hub.publish('quiet', 2);
  for (let i = 0; i < 100; i++) await hub.publish(`busy${i}`, 'x'.repeat(100));
  await hub.publish('quiet', 3);
  const late = collect(hub.subscribe('quiet', { after: first }));
  await turns();
  expect([valuesOf(live.values), valuesOf(late.values)]).toEqual([
    [1, 2, 3],
    ['gap', 3],
  ]);
});

it('keeps the order when a subscriber publishes', async () => {
  const hub = memoryHub();
  hub.subscribe('t').subscribe(({ value }) => value < 3 && hub.publish('t', value + 1));
  const log = collect(hub.subscribe('t'));
  await turns();
  await hub.publish('t', 1);
  await turns();
  expect(valuesOf(log.values)).toEqual([1, 2, 3]);
});
