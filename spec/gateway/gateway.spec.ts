import { NEVER, Subject, concat, finalize, firstValueFrom, lastValueFrom, of, pipe, throwError, toArray } from 'rxjs';
import { connectGateway, connectWebSocket, lines, transmit } from 'rxwire';
import { Refusal, gateway, routeBuilder } from 'rxwire/gateway';
import { acceptWebSocket, connectTcp } from 'rxwire/node';
import { z } from 'zod';
import { clientOf, collect, linked, serveRoutes } from '../support/gateway';
import { afterTest, caught, coded, listen, record, turns, until } from '../support/harness';

const route = routeBuilder();
const secret = new Error('password=hunter2');

async function setUp(routes, options = {}, clientOptions = {}) {
  const server = await serveRoutes(routes, options);
  return { server, client: clientOf(server.port, clientOptions) };
}

describe('calls', () => {
  const routes = {
    add: route.call({ input: z.array(z.number()), handle: async (numbers) => numbers.reduce((a, b) => a + b, 0) }),
    unchecked: route.call({ handle: (input) => input }),
    refuse: route.call({
      handle: () => {
        throw new Refusal('FORBIDDEN', 'Not for you');
      },
    }),
    crash: route.call({ handle: () => Promise.reject(secret) }),
    unencodable: route.call({ handle: () => 1n }),
  };

  it('give results, more of them at once than the server allows', async () => {
    const { client } = await setUp(routes, { maxCalls: 4 });
    expect(await Promise.all(Array.from({ length: 50 }, (_, i) => client.call('add', [i, 1])))).toEqual(
      Array.from({ length: 50 }, (_, i) => i + 1),
    );
    expect(await client.call('unchecked', 'smuggled')).toBeUndefined();
  });

  it('fail alone, and show the client refusals but no internal errors', async () => {
    const { client, server } = await setUp(routes);
    const errors = await Promise.all(
      [['add', [1, 'x']], ['refuse'], ['crash'], ['unencodable'], ['constructor'], ['add', 1n]].map((args) =>
        caught(client.call(...args)),
      ),
    );
    expect(errors).toEqual([
      coded('INVALID_INPUT', /^1: /),
      coded('FORBIDDEN', /^Not for you$/),
      coded('INTERNAL'),
      coded('INTERNAL'),
      coded('NO_SUCH_ROUTE'),
      coded('UNENCODABLE'),
    ]);
    expect(errors[2].message).not.toMatch(/hunter2/);
    expect(server.errors).toEqual(expect.arrayContaining([secret, coded('UNENCODABLE')]));
    expect(await client.call('add', [])).toBe(0);
  });

  it('whose handler gives an Observable fail, and tell the server why', async () => {
    const { client, errors } = linked({ one: route.call({ handle: () => of(1) }) });
    expect([await caught(client.call('one')), errors]).toEqual([
      coded('INTERNAL'),
      [coded('UNENCODABLE', /firstValueFrom/)],
    ]);
  });

  it('time out and are cancelled, and count against the cap until their handlers return', async () => {
    const signals = [];
    const { client } = await setUp(
      { hang: route.call({ handle: (_, { signal }) => new Promise(() => signals.push(signal)) }) },
      { maxCalls: 1 },
    );
    await until(() => client.seen.includes('up'));
    expect(await caught(client.call('hang', undefined, { timeoutMs: 100 }))).toEqual(coded('REQUEST_TIMEOUT'));
    await until(() => signals[0].aborted);
    expect(await caught(client.call('hang'))).toEqual(coded('TOO_MANY', /maxCalls/));
  });

  it('fail at once when the link drops, and finish when the server drains', async () => {
    const pending = [];
    const { client, server } = await setUp({
      slow: route.call({ handle: () => new Promise((resolve) => pending.push(resolve)) }),
    });
    const lost = caught(client.call('slow'));
    await until(() => pending.length === 1);
    server.sessions[0].channel.abort();
    expect(await lost).toEqual(coded('CLOSED'));
    const drained = client.call('slow');
    await until(() => pending.length === 2);
    const stopped = server.service.shutdown();
    pending[1]('done');
    expect([await drained, await stopped]).toEqual(['done', undefined]);
  });
});

describe('streams', () => {
  it('carry values, then the end or the error', async () => {
    const { client } = await setUp({
      pushed: route.stream({
        handle: () =>
          concat(
            of(1, undefined, null),
            throwError(() => new Refusal('GONE', 'x')),
          ),
      }),
      pulled: route.stream({
        async *handle() {
          for (let i = 0; i < 1000; i++) yield i;
        },
      }),
    });
    const pushed = collect(client.stream('pushed', undefined, { credit: 1 }));
    expect(await lastValueFrom(client.stream('pulled').pipe(toArray()))).toEqual(
      Array.from({ length: 1000 }, (_, i) => i),
    );
    expect([await until(() => pushed.error), pushed.values]).toEqual([coded('GONE'), [1, undefined, null]]);
  });

  it('are pulled by credit, do not block their neighbours, and are cancelled at the source', async () => {
    let made = 0,
      freed = 0;
    const { client } = await setUp({
      count: route.stream({
        *handle() {
          try {
            for (;;) yield made++;
          } finally {
            freed++;
          }
        },
      }),
      quiet: route.stream({ handle: () => concat(of('hi'), NEVER).pipe(finalize(() => freed++)) }),
    });
    const stalled = client.iterate('count', undefined, { credit: 10 });
    await stalled.next();
    expect([await firstValueFrom(client.stream('quiet')), made]).toEqual(['hi', 10]);
    await stalled.return();
    await until(() => freed === 2);
  });

  it('share a slow link fairly, and stop while it is unwritable', async () => {
    const counts = { a: 0, b: 0 };
    const endless = (name) =>
      route.stream({
        *handle() {
          for (;;) yield `${counts[name]++}`.padEnd(20_000);
        },
      });
    const server = await serveRoutes({ a: endless('a'), b: endless('b') });
    const greedy = ['["hello",1]', '["open",1,"a",{"credit":1000000}]', '["open",2,"b",{"credit":1000000}]'];
    record(connectWebSocket({ url: `ws://127.0.0.1:${server.port}` }).pipe(transmit(greedy)));
    await until(() => counts.b > 200);
    expect(counts.a).toBeGreaterThan(150);
    expect(server.service.stats.queuedBytes).toBeLessThan(200_000);
  });

  it.each([
    [{}, ['a1', 'a2', 'b1', 'a3'], 0],
    [{ overflow: 'latest', key: (value) => value[0] }, ['a1', 'a3', 'b1'], 1],
    [{ overflow: 'latest' }, ['a1', 'a3'], 2],
    [{ overflow: 'drop' }, ['a1'], 3],
    [{ overflow: 'fail' }, ['a1', 'STREAM_OVERFLOW'], 0],
    [{ maxQueued: 2 }, ['a1', 'STREAM_OVERFLOW'], 0],
  ])('with the policy %j give %j', async (policy, expected, droppedMessages) => {
    const { client, server } = await setUp({
      burst: route.stream({ handle: () => of('a1', 'a2', 'b1', 'a3'), ...policy }),
    });
    const log = collect(client.stream('burst', undefined, { credit: 1 }));
    await until(() => log.completed || log.error);
    expect([...log.values, ...(log.error ? [log.error.code] : [])]).toEqual(expected);
    expect(server.service.stats).toMatchObject({ droppedMessages, queuedMessages: 0 });
  });

  it.each(['maxBufferedBytes', 'maxTotalBufferedBytes'])('are capped in number, and by %s', async (limit) => {
    const source = new Subject();
    const { client, server } = await setUp(
      { s: route.stream({ handle: () => source }) },
      { maxStreams: 1, [limit]: 1200 },
    );
    const [first, second] = [0, 1].map(() => collect(client.stream('s', undefined, { credit: 1 })));
    expect(await until(() => source.observed && second.error)).toEqual(coded('TOO_MANY', /maxStreams/));
    for (let i = 0; i < 3; i++) source.next('x'.repeat(300));
    expect(server.service.stats.queuedMessages).toBe(3);
    source.next('x'.repeat(300));
    expect([await until(() => first.error), source.observed]).toEqual([
      coded('STREAM_OVERFLOW', /maxBufferedBytes/),
      false,
    ]);
  });
});

describe('the connection', () => {
  const routes = { who: route.stream({ handle: (_, { identity }) => concat(of(identity), NEVER) }) };

  it('comes back with fresh credentials, reopens its streams, and shows its state', async () => {
    let token = 0;
    const { client, server } = await setUp(
      routes,
      { authenticate: async (given) => `user${given}` },
      { credentials: async () => ++token },
    );
    const log = collect(client.stream('who'));
    await until(() => log.values.length === 1);
    server.sessions[0].channel.abort();
    await until(() => log.values.length === 2);
    client.close();
    expect([log.values, log.completed]).toEqual([['user1', 'user2'], true]);
    expect(client.seen).toEqual(['connecting', 'up', 'retrying', 'connecting', 'up', 'closed']);
    expect(await caught(client.call('who'))).toEqual(coded('CLOSED'));
  });

  it('ends for good when its credentials are refused', async () => {
    const { client, server } = await setUp(routes, { authenticate: () => undefined });
    expect(await caught(firstValueFrom(client.stream('who')))).toEqual(coded('UNAUTHORIZED'));
    await turns();
    expect([client.seen, server.sessions.length]).toEqual([['connecting', 'closed'], 1]);
  });

  it('gives up on a server that has fallen silent', async () => {
    const server = await listen(
      (session) => session.pipe(transmit(['["ready",1,{"maxCalls":1}]'])),
      { port: 0 },
      acceptWebSocket,
    );
    clientOf(server.port, { pingIntervalMs: 100, pingTimeoutMs: 100 });
    await server.session(1);
    expect(server.sessions[0].messages).toEqual(['["hello",1]', '["ping"]']);
  });

  it('runs over lines on TCP, and says so if it has no framing', async () => {
    const [framed, bare] = [await listen(pipe(lines(), gateway(routes))), await listen(gateway(routes))];
    const client = connectGateway(connectTcp(framed.address).pipe(lines()));
    afterTest(() => client.close());
    expect(await firstValueFrom(client.stream('who'))).toBeUndefined();
    record(connectTcp(bare.address));
    expect(await until(() => bare.errors[0])).toEqual(coded('INVALID_STATE', /lines\(\)/));
  });

  it.each([
    [[], 'HANDSHAKE_TIMEOUT'],
    [['["hello",0]'], 'UNSUPPORTED_VERSION'],
    [['["open",1,"who",{"credit":1}]'], 'MALFORMED'],
    [['["hello",1]', '{'], 'MALFORMED'],
    [['["hello",1]', '["credit",1,-1]'], 'MALFORMED'],
    [['["hello",1]', '["open",1,"who",{"credit":0}]', '["open",1,"who",{"credit":0}]'], 'MALFORMED'],
  ])('is closed on %j, with the reason', async (sent, code) => {
    const server = await serveRoutes(routes, { handshakeTimeoutMs: sent.length ? 10_000 : 20 });
    const raw = record(connectWebSocket({ url: `ws://127.0.0.1:${server.port}` }).pipe(transmit(sent)));
    await raw.event('closed');
    expect([JSON.parse(raw.messages.at(-1)).slice(0, 3), server.errors]).toEqual([['error', 0, code], []]);
  });

  it('speaks version 1 on the wire, to a later client too', async () => {
    const server = await serveRoutes({
      one: route.call({ handle: () => 1 }),
      two: route.stream({ handle: () => of({ a: 2 }) }),
    });
    const raw = record(
      connectWebSocket({ url: `ws://127.0.0.1:${server.port}` }).pipe(
        transmit(['["hello",2]', '["novelty"]', '["ping"]', '["call",1,"one"]', '["open",2,"two",{"credit":1}]']),
      ),
    );
    expect(await raw.received(5)).toEqual([
      '["ready",1,{"maxCalls":256,"maxLength":16777216}]',
      '["pong"]',
      '["result",1,1]',
      '["next",2,{"a":2}]',
      '["end",2]',
    ]);
  });
});
