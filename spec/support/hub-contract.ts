import { routeBuilder } from 'rxwire/gateway';
import { z } from 'zod';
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

    it('starts with the last messages, as far as there are any', async () => {
      const { reader, publish } = await setUp({ maxHistory: 5 });
      await publish(upTo(8));
      await publish([7], 'short');
      const logs = [
        ['t', 2],
        ['t', 99],
        ['short', 3],
        ['empty', 3],
      ].map(([topic, last]) => collect(reader.subscribe(topic, { last })));
      await until(() => logs.slice(0, 3).every(({ values }) => values.at(-1)?.value === 7));
      await Promise.all(['t', 'short', 'empty'].map((topic) => publish([8], topic)));
      await until(() => logs.every(({ values }) => values.at(-1)?.value === 8));
      expect(logs.map(({ values }) => valuesOf(values))).toEqual([[6, 7, 8], upTo(9, 3), [7, 8], [8]]);
    });

    it('shows no subscriber what is before its since, however it asks', async () => {
      const { reader, publish, start } = await setUp({ maxHistory: 4 });
      const ids = await publish(upTo(5));
      const choices = [
        { since: ids[2] },
        { since: ids[2], last: 9 },
        { since: new Date(Date.now() + 1e6), last: 9 },
        { since: start },
      ];
      const t = routeBuilder().topic({
        hub: reader,
        input: z.number(),
        handle: (i) => ({ topic: 't', ...choices[i] }),
      });
      const client = clientOf((await serveRoutes({ t })).port);
      const asks = [[2, '0-0'], [2], [0, '0-0'], [0, start], [0, ids[3]], [1], [3, '0-0']];
      const logs = asks.map(([choice, after]) => collect(client.stream('t', choice, { after })));
      await until(() => logs.slice(2).every(({ values }) => values.at(-1)?.value === 4));
      expect(logs.map(({ values }) => valuesOf(values))).toEqual([
        [],
        [],
        [3, 4],
        [3, 4],
        [4],
        [3, 4],
        ['gap', 1, 2, 3, 4],
      ]);
    });

    it('shows who is present on any node, a user with two tabs as one', async () => {
      const { writer, reader } = await setUp();
      const join = (hub, id, info) => collect(hub.presence('room', { member: { id, info } }));
      const ada = join(writer, 'ada', 1);
      await until(() => ada.values.length === 1);
      const watcher = collect(reader.presence('room'));
      await until(() => watcher.values.length === 1);
      const [again, elsewhere] = [join(reader, 'ada', 1), collect(writer.presence('other'))];
      await until(() => again.values.length === 1);
      ada.subscription.unsubscribe();
      const bob = join(writer, 'bob', 2);
      await until(() => watcher.values.length === 2 && bob.values.length === 1);
      again.subscription.unsubscribe();
      await until(() => watcher.values.length === 3 && bob.values.length === 2);
      const [first, second] = [
        { id: 'ada', info: 1 },
        { id: 'bob', info: 2 },
      ];
      expect(watcher.values).toEqual([
        { type: 'snapshot', members: [first] },
        { type: 'join', member: second },
        { type: 'leave', member: first },
      ]);
      expect([bob.values[0].members.length, elsewhere.values]).toEqual([2, [{ type: 'snapshot', members: [] }]]);
      expect(() => join(writer, 'x', 'x'.repeat(1024))).toThrow(coded('UNENCODABLE', /1024/));
    });

    it('shows the info with which a member has joined last, on every node', async () => {
      const { writer, reader } = await setUp();
      const first = collect(writer.presence('room', { member: { id: 'ada', info: 'old' } }));
      await until(() => first.values.length === 1);
      const second = collect(reader.presence('room', { member: { id: 'ada', info: 'new' } }));
      await until(() => first.values.length === 2 && second.values.length === 1);
      expect([first.values[1].member.info, second.values[0].members[0].info]).toEqual(['new', 'new']);
    });

    it('sends a user away on another node, and no topic can pose as that', async () => {
      const { writer, reader, routes } = await setUp();
      const node = await serveRoutes(routes, { hub: reader, authenticate: () => 'ada', userOf: (user) => user });
      const client = clientOf(node.port);
      const log = collect(client.stream('t'));
      await until(() => node.service.stats.messagesWritten === 2);
      await writer.publish('\0away', { user: 'ada', reason: 'Forged', mayReturn: false });
      await writer.sendAway('ada', { reason: 'Banned', mayReturn: false });
      expect(await until(() => log.error)).toEqual(coded('UNAUTHORIZED', /Banned/));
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
