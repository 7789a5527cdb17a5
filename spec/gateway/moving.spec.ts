// A client on its way from one link to the next.
import { once } from 'node:events';
import { NEVER, concat, of, retry } from 'rxjs';
import { closeWebSocket, connectGateway, connectWebSocket } from 'rxwire';
import { Refusal, memoryHub, routeBuilder, throttleCalls } from 'rxwire/gateway';
import { WebSocketServer } from 'ws';
import { z } from 'zod';
import { clientOf, collect, serveRoutes, valuesOf } from '../support/gateway';
import { afterTest, caught, coded, freePort, turns, until } from '../support/harness';

const route = routeBuilder();

async function twoNodes(options = {}) {
  const [hub, ran, slow, signals] = [memoryHub(), [], [], []];
  const routesOf = (node) => ({
    slow: route.call({ handle: () => new Promise((resolve) => slow.push(resolve)) }),
    save: route.call({ input: z.number(), handle: (n) => (ran.push(n), node) }),
    topic: route.topic({ hub, handle: () => 't' }),
    where: route.stream({ handle: (_, { signal }) => (signals.push(signal), concat(of(node), NEVER)) }),
  });
  const nodes = [await serveRoutes(routesOf('a')), await serveRoutes(routesOf('b'))];
  const order = [nodes[0].port];
  return { hub, ran, slow, signals, nodes, client: clientOf(() => order.shift() ?? nodes[1].port, options) };
}

describe('when its node shuts down', () => {
  it('finishes its calls there, and meanwhile goes on with the next', async () => {
    const { hub, slow, nodes, client } = await twoNodes({ pingIntervalMs: 20, pingTimeoutMs: 200 });
    const [topic, once] = [
      collect(client.stream('topic')),
      collect(client.stream('where', undefined, { reopen: false })),
    ];
    const call = client.call('slow');
    await until(() => slow.length === 1);
    const stopped = nodes[0].service.shutdown();
    await hub.publish('t', 1);
    expect(await client.call('save', 1)).toBe('b');
    await until(() => nodes[1].service.stats.messagesRead > 20);
    slow[0]('done');
    expect([await call, await stopped, valuesOf(topic.values), once.error]).toEqual([
      'done',
      undefined,
      [1],
      coded('CLOSED'),
    ]);
    expect([client.seen, nodes[0].sessions[0].all('closed')[0].error]).toEqual([
      ['connecting', 'up', 'retrying', 'connecting', 'up'],
      undefined,
    ]);
  });

  it.each([0, 1, 2, 3])('runs each call exactly once, also those on their way (%i turns in)', async (count) => {
    const { ran, nodes, client } = await twoNodes();
    await client.call('save', 0);
    const calls = [];
    for (let turn = 0; turn < 8; turn++) {
      for (let i = 0; i < 100; i++) calls.push(client.call('save', calls.length + 1));
      if (turn === count) void nodes[0].service.shutdown();
      await turns(1);
    }
    await Promise.all(calls);
    expect(ran).toEqual([...Array(801).keys()]);
  });

  it('finishes its calls even if it may not dial again', async () => {
    const { slow, nodes, client } = await twoNodes({ maxAttempts: 0 });
    const call = client.call('slow');
    await until(() => slow.length === 1);
    void nodes[0].service.shutdown();
    await turns();
    slow[0]('done');
    expect(await call).toBe('done');
    await until(() => client.seen.includes('closed'));
  });
});

it("a call made during another server's closing handshake waits for the next link", async () => {
  const server = new WebSocketServer({ port: 0, host: '127.0.0.1' });
  afterTest(() => server.close());
  await once(server, 'listening');
  const links = [];
  server.on('connection', (ws) => {
    links.push(ws);
    ws.on('message', (text) =>
      ws.send(
        JSON.stringify(
          JSON.parse(text)[0] === 'hello'
            ? ['ready', 1, { maxCalls: 9 }]
            : ['result', JSON.parse(text)[1], links.length],
        ),
      ),
    );
  });
  const client = clientOf(server.address().port);
  await client.call('work');
  links[0].pause();
  links[0].close(1001);
  await turns();
  const call = client.call('work');
  await turns();
  links[0].resume();
  expect(await call).toBe(2);
});

describe('the reason for a close', () => {
  const routes = {
    kick: route.call({ input: z.any(), handle: (status, { channel }) => closeWebSocket(channel, status) }),
  };

  it('reaches shouldRetry and the states, also for a late subscriber', async () => {
    const server = await serveRoutes(routes);
    const client = clientOf(server.port, { shouldRetry: ({ closeCode }) => closeCode !== 4403 });
    const states = collect(client.states);
    await client.call('kick', { code: 4000, reason: 'again' });
    await client.call('kick', { code: 4403, reason: 'banned' });
    await until(() => states.completed);
    expect(states.values.find(({ state }) => state === 'retrying')).toMatchObject({ closeCode: 4000, reason: 'again' });
    expect(collect(client.states).values).toEqual([
      { state: 'closed', closeCode: 4403, reason: 'banned', error: coded('CLOSED', /4403 "banned"/) },
    ]);
    expect(server.sessions).toHaveLength(2);
  });

  it('is no error if it is a plain one', async () => {
    const client = clientOf((await serveRoutes(routes)).port, { shouldRetry: () => false });
    const states = collect(client.states);
    await client.call('kick', { code: 1001 });
    await until(() => states.values.length === 5);
    expect(states.values[2]).toEqual({ state: 'retrying', closeCode: 1001, reason: '' });
  });
});

describe('a topic that is opened again', () => {
  async function failing(error, options = {}) {
    const hub = memoryHub();
    const state = { failures: 0 };
    const server = await serveRoutes({
      t: route.topic({ hub, handle: () => (state.failures-- > 0 ? Promise.reject(error) : 't') }),
    });
    const client = clientOf(server.port, options);
    async function lose(log, failures) {
      await until(async () => (await hub.publish('t', 'a'), log.values.length > 0));
      state.failures = failures;
      server.sessions[0].channel.abort();
      await hub.publish('t', 'b');
    }
    return { client, lose, server };
  }

  it('outlasts a handler that fails for a while', async () => {
    const { client, lose, server } = await failing(new Error('blink'));
    const log = collect(client.stream('t'));
    await lose(log, 3);
    await until(() => valuesOf(log.values).includes('b'));
    expect([valuesOf(log.values).includes('gap'), server.errors.length]).toEqual([false, 3]);
  });

  it.each([
    [new Error('broken'), 'INTERNAL'],
    [new Refusal('FORBIDDEN', 'No'), 'FORBIDDEN'],
  ])('fails in the end with %s', async (error, code) => {
    const { client, lose } = await failing(error, { timeoutMs: 100 });
    const log = collect(client.stream('t'));
    await lose(log, Infinity);
    expect(await until(() => log.error)).toEqual(coded(code));
  });

  it('goes on where it was under retry()', async () => {
    const { client, lose } = await failing(new Refusal('LOCKED', 'Later'));
    const log = collect(client.stream('t').pipe(retry(1)));
    await lose(log, 1);
    await until(() => valuesOf(log.values).includes('b'));
    expect(new Set(log.values.map(({ id }) => id)).size).toBe(log.values.length);
  });

  it('gets past a message that always fails under retry(), with a gap', async () => {
    const hub = memoryHub();
    const server = await serveRoutes({ t: route.topic({ hub, handle: () => 't' }) }, { maxLength: 100 });
    const after = await hub.publish('t', 'start');
    for (const value of ['a', 'x'.repeat(100)]) await hub.publish('t', value);
    const log = collect(clientOf(server.port).stream('t', undefined, { after }).pipe(retry()));
    await until(() => log.values.length === 2);
    await hub.publish('t', 'b');
    await until(() => log.values.length === 3);
    expect([valuesOf(log.values), server.errors.length]).toEqual([['a', 'gap', 'b'], 2]);
  });

  it('completes at once if the client closes while it waits', async () => {
    const { client, lose, server } = await failing(new Error('blink'));
    const log = collect(client.stream('t'));
    await lose(log, Infinity);
    await until(() => server.errors.length > 2);
    client.close();
    expect(log.completed).toBe(true);
  });

  it('leaves an older node that lacks it', async () => {
    const hub = memoryHub();
    const [newer, older] = [await serveRoutes({ t: route.topic({ hub, handle: () => 't' }) }), await serveRoutes({})];
    const order = [newer.port, older.port, older.port];
    const log = collect(
      clientOf(() => order.shift() ?? newer.port).stream('t', undefined, { after: await hub.publish('t', 0) }),
    );
    (await newer.session()).channel.abort(
      await until(async () => (await hub.publish('t', 1), log.values.length > 0 && new Error('cut'))),
    );
    await hub.publish('t', 2);
    await until(() => valuesOf(log.values).includes(2));
    await until(() => older.service.stats.currentSessions === 0);
    expect(older.sessions).toHaveLength(2);
  });

  it('starts with a gap if its first link never told it where it was', async () => {
    const hub = memoryHub();
    let calls = 0;
    const server = await serveRoutes({
      t: route.topic({ hub, handle: () => (calls++ === 0 ? new Promise(() => undefined) : 't') }),
    });
    const log = collect(clientOf(server.port).stream('t'));
    await until(() => calls === 1);
    server.sessions[0].channel.abort();
    expect(await until(() => log.values[0])).toMatchObject({ type: 'gap' });
  });
});

it('streams that reopen too fast for a rate limit all come back', async () => {
  const limited = route.use(throttleCalls({ key: () => 'all', intervalMs: 50 }));
  const server = await serveRoutes({ s: limited.stream({ handle: () => concat(of('hi'), NEVER) }) });
  const client = clientOf(server.port);
  const logs = [];
  await until(async () => {
    const log = collect(client.stream('s'));
    await until(() => log.error ?? log.values[0]);
    return !log.error && logs.push(log) === 3;
  });
  server.sessions[0].channel.abort();
  await until(() => logs.every(({ values }) => values.length === 2));
  expect(server.sessions).toHaveLength(2);
});

describe('reconnect()', () => {
  it('moves the streams to a link with fresh credentials, and lets the rest finish on the old one', async () => {
    const { slow, signals, nodes, client } = await twoNodes();
    const [moving, staying] = [true, false].map((reopen) => collect(client.stream('where', undefined, { reopen })));
    const call = client.call('slow');
    await until(() => slow.length === 1 && moving.values.length === 1);
    client.reconnect();
    await until(() => moving.values.length === 2);
    slow[0]('done');
    expect([await call, moving.values, staying.values, staying.error]).toEqual(['done', ['a', 'b'], ['a'], undefined]);
    expect(signals.map(({ aborted }) => aborted)).toEqual([true, false, false]);
    staying.subscription.unsubscribe();
    await nodes[0].sessions[0].event('closed');
    client.close();
    expect(() => client.reconnect()).toThrow(coded('CLOSED'));
  });

  it('ends a wait', async () => {
    const ports = [await freePort(), (await serveRoutes({})).port];
    const client = clientOf(() => ports.shift(), { minDelayMs: 1e6, maxDelayMs: 1e6 });
    await until(() => client.seen.includes('retrying'));
    client.reconnect();
    await until(() => client.seen.includes('up'));
  });
});

it('a lazy client dials at its first use', async () => {
  let dials = 0;
  const { port } = await serveRoutes({ one: route.call({ handle: () => 1 }) });
  const client = clientOf(() => (dials++, port), { lazy: true });
  await turns();
  expect([dials, client.seen]).toEqual([0, ['connecting']]);
  expect([await client.call('one'), dials]).toEqual([1, 1]);
});

it("a client for a page's path can be made on a server, where it says why it can't be used", async () => {
  const client = connectGateway(connectWebSocket({ url: '/live' }));
  expect(await caught(client.call('one'))).toEqual(coded('INVALID_STATE', /needs a page/));
});
