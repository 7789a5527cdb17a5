// Clients, nodes and a real Redis under random faults. A subscriber gets every message, a gap or an error: never silence.
// The seed fixes the steps; how they fall between the packets is up to the machine.
import fc from 'fast-check';
import { routeBuilder } from 'rxwire/gateway';
import { z } from 'zod';
import { clientOf, collect, serveRoutes } from '../support/gateway';
import { turns, until } from '../support/harness';
import { expectNoSilence, publishNumbers } from '../support/numbered';
import { settings } from '../support/properties';
import { hubOn, startRedis } from '../support/redis';
import { relay } from '../support/relay';

const TOPICS = ['a', 'b'];
const ACTIONS = [
  ...Array(4).fill('rejoin'),
  'cut a client',
  'cut a node from Redis',
  'cut one of its links',
  'shut a node down',
  'kill a node',
  'fail a handler',
  'reconnect',
  'restart Redis',
  'Redis forgets',
];
const step = fc.record({
  action: fc.constantFrom(...ACTIONS),
  pick: fc.nat(99),
  pause: fc.constantFrom(0, 1, 3, 30, 300),
});
const scripts = fc.sample(fc.array(step, { minLength: 30, maxLength: 30 }), settings(6));

it.each(scripts.map((script, i) => [i, script]))(
  'holds in run %i',
  async (_, script) => {
    const redis = await startRedis(['--appendfsync', 'always']);
    let failures = 0;
    async function startNode() {
      const way = await relay(redis.port);
      const hub = await hubOn(way);
      const handle = (topic) => (failures > 0 && failures-- ? Promise.reject(new Error('blink')) : topic);
      const routes = { t: routeBuilder().topic({ hub, input: z.string(), handle }) };
      return { way, hub, ...(await serveRoutes(routes)) };
    }
    const nodes = [await startNode(), await startNode()];
    let dials = 0;
    const clients = [0, 1, 2].map(() => clientOf(() => nodes[dials++ % 2].port));
    const { stored, stop } = publishNumbers(await hubOn(redis, { maxHistory: 200 }), TOPICS);

    const ended = [];
    const join = (client, topic) => ({ client, topic, log: collect(client.stream('t', topic, { credit: 8 })) });
    const subscribers = clients.flatMap((client) => TOPICS.map((topic) => join(client, topic)));

    for (const { action, pick, pause } of script) {
      const node = nodes[pick % 2];
      if (action === 'rejoin') {
        // All who are on the topic, so that the nodes leave it too.
        for (const [i, { client, topic, log }] of subscribers.entries()) {
          if (topic !== TOPICS[pick % 2]) continue;
          log.subscription.unsubscribe();
          ended.push(subscribers[i]);
          await turns(pick % 3);
          subscribers[i] = join(client, topic);
        }
      } else if (action === 'cut a client') node.service.channels[pick % 3]?.abort();
      else if (action === 'cut a node from Redis') node.way.cut();
      else if (action === 'cut one of its links') node.way.links.at(-1 - ((pick >> 1) % 2))?.cut();
      else if (action === 'fail a handler') failures = 1 + (pick % 2);
      else if (action === 'reconnect') clients[pick % 3].reconnect();
      else if (action.endsWith('a node') || action.endsWith('down')) {
        nodes[pick % 2] = await startNode();
        if (action === 'kill a node') for (const channel of node.service.channels) channel.abort();
        await node.service.shutdown();
        await node.hub.close();
      } else {
        await redis.kill();
        await redis.restart({ forget: action === 'Redis forgets' });
      }
      await turns(pause);
    }

    const hasLatest = (count) => (subscriber) =>
      subscriber.log.error || subscriber.log.values.at(-1)?.value >= stored[subscriber.topic][count[subscriber.topic]];
    const counts = (more) => Object.fromEntries(TOPICS.map((topic) => [topic, stored[topic].length + more]));
    const ahead = counts(10);
    await until(() => subscribers.every(hasLatest(ahead)));
    await stop();
    await until(() => subscribers.every(hasLatest(counts(-1))));
    for (const { topic, log } of [...subscribers, ...ended]) {
      const numbers = log.values.flatMap(({ value }) => value ?? []);
      expectNoSilence(
        log.values,
        stored[topic].filter((number) => number > numbers[0] && number < numbers.at(-1)),
      );
      // Only a first opening has no position to try again from.
      if (log.error) expect([log.error.code, numbers]).toEqual(['INTERNAL', []]);
    }
    expect(subscribers.filter(({ log }) => log.values.length > 0).length).toBeGreaterThan(2);
  },
  60_000,
);
