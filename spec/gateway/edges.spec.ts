import { createReadStream } from 'node:fs';
import {
  NEVER,
  Subject,
  concat,
  firstValueFrom,
  lastValueFrom,
  of,
  pipe,
  range,
  switchMap,
  throwError,
  toArray,
} from 'rxjs';
import { connectGateway, lengthPrefixed, lines } from 'rxwire';
import { Refusal, gateway, memoryHub, routeBuilder } from 'rxwire/gateway';
import { acceptWebSocket, connectTcp } from 'rxwire/node';
import { z } from 'zod';
import { clientOf, collect, serveRoutes, valuesOf } from '../support/gateway';
import { afterTest, caught, coded, dial, listen, until } from '../support/harness';

const route = routeBuilder();
const quiet = route.stream({ input: z.any(), handle: () => concat(of('hi'), NEVER) });

function clientOver(server, framing) {
  const client = connectGateway(connectTcp(server.address).pipe(framing), { minDelayMs: 1, maxDelayMs: 20 });
  afterTest(() => client.close());
  return client;
}

describe('the order of exchanges', () => {
  it('is that of the wire, for synchronous routes', async () => {
    const [hub, subject] = [memoryHub(), new Subject()];
    const { port } = await serveRoutes({
      topic: route.topic({ hub, handle: () => 't' }),
      pushed: route.stream({ handle: () => subject }),
      post: route.call({
        input: z.string(),
        handle(text) {
          subject.next(text);
          return hub.publish('t', text);
        },
      }),
    });
    const client = clientOf(port);
    const [topic, pushed] = [collect(client.stream('topic')), collect(client.stream('pushed'))];
    await client.call('post', 'first');
    await client.call('post', 'second');
    await until(() => valuesOf(topic.values).includes('second'));
    expect([valuesOf(topic.values), pushed.values]).toEqual(Array(2).fill(['first', 'second']));
  });

  it("frees a cancelled stream's place at once", async () => {
    const client = clientOf((await serveRoutes({ quiet }, { maxStreams: 2 })).port);
    await until(() => client.seen.includes('up'));
    expect(await firstValueFrom(range(300).pipe(switchMap(() => client.stream('quiet'))))).toBe('hi');
  });
});

describe('a source that fails', () => {
  it('before it is pulled fails its stream alone', async () => {
    let file;
    const server = await listen(
      pipe(lines(), gateway({ file: route.stream({ handle: () => (file = createReadStream('/no/such/file')) }) })),
    );
    const peer = await dial(server.port);
    peer.socket.write('["hello",1]\n["open",1,"file",{"credit":0}]\n');
    await until(() => file?.closed);
    peer.socket.write('["credit",1,1]\n');
    await until(() => peer.text.includes('["error",1,"INTERNAL"'));
    expect(server.errors).toEqual([coded('ENOENT')]);
  });

  it('behind values that are never taken is still reported', async () => {
    const error = new Error('lost');
    const server = await serveRoutes({
      s: route.stream({
        handle: () =>
          concat(
            of(1, 2, 3),
            throwError(() => error),
          ),
      }),
    });
    await firstValueFrom(clientOf(server.port).stream('s', undefined, { credit: 1 }));
    expect(await until(() => server.errors[0])).toBe(error);
  });
});

describe('a message that is too long', () => {
  const big = 'x'.repeat(300);
  const routesOn = (hub) => ({
    quiet,
    topic: route.topic({ hub, handle: () => 't' }),
    pushed: route.stream({ handle: () => of('small', big) }),
    pulled: route.stream({ handle: () => ['small', big] }),
    call: route.call({ handle: () => big }),
  });

  it.each([
    ['the gateway', lengthPrefixed(), { maxLength: 255 }],
    ['an encoder', lengthPrefixed({ size: 1 }), {}],
  ])('for %s fails its own exchange, in either direction', async (_, framing, options) => {
    const hub = memoryHub();
    const server = await listen(pipe(framing, gateway(routesOn(hub), options)));
    const client = clientOver(server, framing);
    const [neighbour, live] = [collect(client.stream('quiet')), collect(client.stream('topic'))];
    expect(await caught(client.call('call'))).toEqual(coded('INTERNAL'));
    const after = await hub.publish('t', 'small');
    await hub.publish('t', big);
    const logs = [
      live,
      collect(client.stream('topic', undefined, { after })),
      collect(client.stream('pushed', undefined, { credit: 1 })),
      collect(client.stream('pulled')),
      collect(client.stream('quiet', big)),
    ];
    await until(() => logs.every(({ error }) => error));
    expect(logs.map(({ error }) => error.code)).toEqual([...Array(4).fill('INTERNAL'), 'UNENCODABLE']);
    expect(server.errors).toEqual(Array(5).fill(coded('UNENCODABLE')));
    expect([neighbour.values, neighbour.error, server.sessions.length]).toEqual([['hi'], undefined, 1]);
  });

  it.each([
    [
      "the server's WebSocket",
      async (routes) => clientOf((await listen(gateway(routes), { port: 0, maxLength: 255 }, acceptWebSocket)).port),
      'quiet',
    ],
    [
      "the server's decoder",
      async (routes) => clientOver(await listen(pipe(lines({ maxLength: 255 }), gateway(routes))), lines()),
      'quiet',
    ],
    [
      "the client's decoder",
      async (routes) => clientOver(await listen(pipe(lines(), gateway(routes))), lines({ maxLength: 255 })),
      'pushed',
    ],
  ])('for %s is not sent again on the next link', async (_, connect, name) => {
    const client = await connect(routesOn(memoryHub()));
    expect(await caught(lastValueFrom(client.stream(name, big)))).toEqual(coded('CLOSED', /1009|maxLength/));
    expect(await firstValueFrom(client.stream('quiet'))).toBe('hi');
  });
});

it.each(['fail', 'drop'])(
  "the policy '%s' spares values that have credit and wait only for the link",
  async (overflow) => {
    const values = ['x'.repeat(100_000), 'y', 'z'];
    const { port } = await serveRoutes({ s: route.stream({ handle: () => of(...values), overflow }) });
    expect(await lastValueFrom(clientOf(port).stream('s').pipe(toArray()))).toEqual(values);
  },
);

it('a stream that must not start again fails when the link drops', async () => {
  const server = await serveRoutes({ quiet });
  const client = clientOf(server.port);
  const [once, again] = [false, true].map((reopen) => collect(client.stream('quiet', undefined, { reopen })));
  await until(() => again.values.length === 1);
  server.sessions[0].channel.abort();
  await until(() => again.values.length === 2);
  expect([once.values, once.error]).toEqual([['hi'], coded('CLOSED')]);
});

it('a node whose hub closes sends its clients on to the next', async () => {
  const hubs = [memoryHub(), memoryHub()];
  const servers = await Promise.all(
    hubs.map((hub) => serveRoutes({ quiet, t: route.topic({ hub, handle: () => 't' }) })),
  );
  const order = [0, 0, 1];
  const client = clientOf(() => servers[order.shift() ?? 1].port);
  const log = collect(client.stream('t'));
  await firstValueFrom(client.stream('quiet'));
  await hubs[0].close();
  await until(() => log.values.length === 1);
  await hubs[1].publish('t', 1);
  await until(() => log.values.length === 2);
  expect([valuesOf(log.values), servers[0].errors]).toEqual([['gap', 1], [coded('CLOSED', /hub/)]]);
});

it("a call's undefined timeout leaves the client's in force", async () => {
  const { port } = await serveRoutes({ hang: route.call({ handle: () => new Promise(() => undefined) }) });
  const call = clientOf(port, { timeoutMs: 20 }).call('hang', undefined, { timeoutMs: undefined });
  expect(await caught(call)).toEqual(coded('REQUEST_TIMEOUT', /20 ms/));
});

describe('authentication', () => {
  it.each(['', 0, NaN, null, false])('refuses the identity %p', async (identity) => {
    const { port } = await serveRoutes({ quiet }, { authenticate: () => identity });
    expect(await caught(firstValueFrom(clientOf(port).stream('quiet')))).toEqual(coded('UNAUTHORIZED'));
  });

  it('is tried again after a failure, but not after a refusal', async () => {
    const errors = [new Error('The database is away'), new Refusal('BANNED', 'Go away')];
    const server = await serveRoutes({ quiet }, { authenticate: () => Promise.reject(errors.shift()) });
    expect(await caught(firstValueFrom(clientOf(server.port).stream('quiet')))).toEqual(coded('BANNED'));
    expect(server.sessions.length).toBe(2);
  });
});
