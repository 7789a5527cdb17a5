import { firstValueFrom, range, switchMap } from 'rxjs';
import { memoryHub, routeBuilder } from 'rxwire/gateway';
import { z } from 'zod';
import { clientOf, collect, linked, serveRoutes, valuesOf } from '../support/gateway';
import { caught, coded, turns, until } from '../support/harness';

const route = routeBuilder();

it('after is refused on a route that is no topic', async () => {
  const { client } = linked({ s: route.stream({ handle: () => [1] }) });
  expect(await caught(firstValueFrom(client.stream('s', undefined, { after: '1-1' })))).toEqual(
    coded('INVALID_INPUT', /no topic/),
  );
});

it('a filtered topic tells its position, so that a reconnection finds no gap', async () => {
  const hub = memoryHub({ maxHistory: 50 });
  const seen = [];
  const handle = (_, { identity, after }) => (seen.push(after), { topic: 't', filter: ({ to }) => to === identity });
  const server = await serveRoutes(
    { t: route.topic({ hub, handle }), ping: route.call({ handle() {} }) },
    { authenticate: (name) => name },
  );
  const clients = ['ada', 'bob'].map((name) => clientOf(server.port, { credentials: () => name }));
  const [ada, bob] = clients.map((client) => collect(client.stream('t')));
  await Promise.all(clients.map((client) => client.call('ping')));
  for (let i = 0; i < 200; i++) await hub.publish('t', { to: 'bob' });
  await Promise.all(clients.map((client) => client.call('ping')));
  for (const { channel } of server.sessions) channel.abort();
  await hub.publish('t', { to: 'ada' });
  await until(() => ada.values.length > 0 && seen.length === 4);
  expect([valuesOf(ada.values), bob.values.length, seen.map((after) => typeof after)]).toEqual([
    [{ to: 'ada' }],
    200,
    ['undefined', 'undefined', 'string', 'string'],
  ]);
});

it.each([
  ['an async filter', { topic: 't', filter: async () => false }, /promise/],
  ['a filter that throws', { topic: 't', filter: (value) => value.a.b }, /undefined/],
  ['a misspelt filter', { topic: 't', Filter: () => false }, /did you mean filter/],
  ['a time that is none', { topic: 't', since: new Date(NaN) }, /since/],
  ['no topic', { last: 1 }, /topic/],
])('%s lets nothing through', async (_, choice, message) => {
  const hub = memoryHub();
  await hub.publish('t', 'secret');
  const { client, errors } = linked({ t: route.topic({ hub, handle: () => choice }) });
  expect(await caught(firstValueFrom(client.stream('t', undefined, { after: '0-0' })))).toEqual(coded('INTERNAL'));
  expect(errors.map((error) => error.message)).toEqual([expect.stringMatching(message)]);
});

it('a filter on the route itself is refused', () => {
  expect(() => route.topic({ hub: memoryHub(), handle: () => 't', filter: () => false })).toThrow(
    coded('INVALID_OPTION', /handle gives it/),
  );
});

it("a subscriber is a member for as long as it subscribes, and moves on when its node's hub closes", async () => {
  const hubs = [memoryHub(), memoryHub()];
  const routesOn = (hub) => ({
    t: route.topic({ hub, input: z.string(), handle: (id) => ({ topic: 't', member: { id } }) }),
    who: route.stream({ handle: () => hub.presence('t') }),
  });
  const nodes = [await serveRoutes(routesOn(hubs[0])), await serveRoutes(routesOn(hubs[1]))];
  const order = [nodes[0].port];
  const who = collect(clientOf(() => order.shift() ?? nodes[1].port).stream('who'));
  await until(() => who.values.length === 1);
  const member = collect(clientOf(nodes[0].port).stream('t', 'ada'));
  await until(() => who.values.length === 2);
  member.subscription.unsubscribe();
  await until(() => who.values.length === 3);
  await hubs[0].close();
  await until(() => who.values.length === 4);
  expect(who.values.map(({ type, member }) => `${type} ${member?.id ?? ''}`)).toEqual([
    'snapshot ',
    'join ada',
    'leave ada',
    'snapshot ',
  ]);
});

describe('a cancelled stream', () => {
  it('keeps its place until its generator has stopped', async () => {
    const waiting = [];
    const rows = route.stream({
      async *handle() {
        yield await new Promise((resolve) => waiting.push(resolve));
      },
    });
    const { client } = linked({ rows, ping: route.call({ handle() {} }) }, { maxStreams: 2 });
    await client.call('ping');
    for (let i = 0; i < 100; i++) client.stream('rows').subscribe().unsubscribe();
    expect([await caught(firstValueFrom(client.stream('rows'))), waiting.length]).toEqual([coded('TOO_MANY'), 2]);
    for (const resolve of waiting) resolve();
    await turns();
    const log = collect(client.stream('rows'));
    (await until(() => waiting[2]))('again');
    await until(() => log.values[0] === 'again');
  });

  it('that stops promptly costs a quick switcher nothing', async () => {
    const hub = memoryHub();
    await hub.publish('t', 'hi');
    const routes = {
      topic: route.topic({ hub, handle: async () => ({ topic: 't', last: 1 }) }),
      generator: route.stream({
        async *handle() {
          yield { value: 'hi' };
        },
      }),
      ping: route.call({ handle() {} }),
    };
    const client = clientOf((await serveRoutes(routes, { maxStreams: 2 })).port);
    await client.call('ping');
    for (const name of ['topic', 'generator'])
      expect((await firstValueFrom(range(300).pipe(switchMap(() => client.stream(name))))).value).toBe('hi');
  });
});

it("a gateway's received messages are counted", async () => {
  const server = await serveRoutes({ ping: route.call({ handle() {} }) });
  await clientOf(server.port).call('ping');
  expect(server.service.stats).toMatchObject({ messagesRead: 2, messagesWritten: 2 });
});
