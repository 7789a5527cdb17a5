import { routeBuilder } from 'rxwire/gateway';
import { clientOf, collect, serveRoutes, valuesOf } from './gateway';
import { afterTest, coded, turns, until } from './harness';

const upTo = (end, start = 0) => Array.from({ length: end - start }, (_, i) => start + i);

/** What every hub must do. `make(options)` gives two hubs on the same topics, which may be one and the same. */
export function describeHub(name, make) {
  async function setUp(options = {}) {
    const [writer, reader] = await make(options);
    afterTest(() => Promise.all([writer.close(), reader.close()]));
    const publish = (values, topic = 't') => Promise.all(values.map((value) => writer.publish(topic, value)));
    const [start] = await publish(['start']);
    const routes = { t: routeBuilder().topic({ hub: reader, handle: () => 't' }) };
    return { writer, reader, publish, start, routes };
  }

  describe(`a hub: ${name}`, () => {
    it('gives history and then live messages, once and in order, by topic', async () => {
      const { reader, publish, start } = await setUp();
      const ids = await publish(upTo(200));
      const log = collect(reader.subscribe('t', { after: start }));
      await publish(['elsewhere'], 'u');
      ids.push(...(await publish([...upTo(400, 200), { text: 'a b\n😀' }, null])));
      await until(() => log.values.length === 402);
      expect(valuesOf(log.values)).toEqual([...upTo(400), { text: 'a b\n😀' }, null]);
      expect(log.values.map(({ id }) => id)).toEqual(ids);
      expect(ids).toEqual(ids.toSorted((a, b) => a.localeCompare(b, 'en', { numeric: true })));
    });

    it('follows a new topic from now on, with no gap', async () => {
      const { reader, publish } = await setUp();
      const log = collect(reader.subscribe('new'));
      await publish([1, 2], 'u');
      await until(async () => (await publish(['x'], 'new')) && log.values.length > 0);
      expect(new Set(valuesOf(log.values))).toEqual(new Set(['x']));
    });

    it('reports one gap where history no longer reaches, and none where it just does', async () => {
      const { reader, publish, start } = await setUp({ maxHistory: 3 });
      const ids = await publish(upTo(5));
      const [late, just, foreign] = [start, ids[1], '99999999999999-0'].map((after) =>
        collect(reader.subscribe('t', { after })),
      );
      await until(() => late.values.length === 4 && just.values.length === 3 && foreign.values.length === 1);
      await publish([5]);
      const resumed = collect(reader.subscribe('t', { after: late.values[1].id }));
      await until(() => [late, just, foreign, resumed].every(({ values }) => values.at(-1)?.value === 5));
      expect([late, just, foreign, resumed].map(({ values }) => valuesOf(values))).toEqual([
        ['gap', 2, 3, 4, 5],
        [2, 3, 4, 5],
        ['gap', 5],
        [3, 4, 5],
      ]);
    });

    it('lets a client that reconnects to another node go on where it was', async () => {
      const { publish, routes } = await setUp();
      const nodes = [await serveRoutes(routes), await serveRoutes(routes)];
      let port = nodes[0].port;
      const log = collect(clientOf(() => port).stream('t'));
      // "ready", and the position: the client is dropped before it has had any message.
      await until(() => nodes[0].service.stats.messagesWritten === 2 && nodes[0].service.stats.queuedBytes === 0);
      await nodes[0].service.shutdown();
      await publish(upTo(600));
      port = nodes[1].port;
      await until(() => log.values.length > 100);
      nodes[1].sessions[0].channel.abort();
      await until(() => log.values.length >= 600);
      expect(valuesOf(log.values)).toEqual(upTo(600));
    });

    it('keeps nothing for a slow client, which gets a gap and the rest', async () => {
      const { publish, routes, start } = await setUp({ maxHistory: 10 });
      const node = await serveRoutes(routes);
      const slow = clientOf(node.port).iterate('t', undefined, { credit: 1, after: start });
      await publish([0]);
      const events = [(await slow.next()).value];
      await publish([1]);
      await until(() => node.service.stats.messagesWritten === 3);
      await publish(upTo(100, 2));
      await turns();
      expect(node.service.stats.queuedMessages).toBe(0);
      for await (const event of slow) if (events.push(event) === 13) break;
      expect(valuesOf(events)).toEqual([0, 1, 'gap', ...upTo(100, 90)]);
    });

    it('serialises a message once for all its subscribers', async () => {
      const { publish, routes, start } = await setUp();
      const node = await serveRoutes(routes);
      const logs = upTo(5).map(() => collect(clientOf(node.port).stream('t', undefined, { after: start })));
      await publish(['first']);
      await until(() => logs.every(({ values }) => values.length === 1));
      const stringify = jest.spyOn(JSON, 'stringify');
      await publish([{ marker: 1 }]);
      await until(() => logs.every(({ values }) => values.length === 2));
      const calls = stringify.mock.results.filter(({ value }) => value?.includes('marker'));
      stringify.mockRestore();
      expect(calls).toHaveLength(1);
    });

    it('refuses what it cannot carry, and completes its subscriptions when it closes', async () => {
      const { reader } = await setUp({ maxLength: 10 });
      await expect(reader.publish('t', 'x'.repeat(10))).rejects.toEqual(coded('UNENCODABLE', /maxLength/));
      await expect(reader.publish('', 1)).rejects.toEqual(coded('INVALID_OPTION', /topic/));
      const log = collect(reader.subscribe('t'));
      await reader.close();
      expect(log.completed).toBe(true);
      await expect(reader.publish('t', 1)).rejects.toEqual(coded('CLOSED'));
    });
  });
}
