import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics';
import { NEVER, concat, firstValueFrom, lastValueFrom, of, throwError, toArray } from 'rxjs';
import { isRefusal } from 'rxwire';
import { Refusal, gateway, memoryHub, routeBuilder, throttleCalls } from 'rxwire/gateway';
import { routeMetrics } from 'rxwire/otel';
import { z } from 'zod';
import { clientOf, collect, linked, serveRoutes, valuesOf } from '../support/gateway';
import { caught, coded, turns, until } from '../support/harness';

const route = routeBuilder();

/** Middleware that notes how each route went. */
const noting = (log) => async (context, next) => {
  try {
    const passed = await next();
    log.push(`${context.kind} ${context.route} ${context.signal.aborted ? 'cancelled' : 'done'}`);
    return passed;
  } catch (error) {
    log.push(`${context.kind} ${context.route} ${error.code ?? error.message}`);
    throw error;
  }
};

it("runs the gateway's and then the route's, ahead of the schema, and the context grows", async () => {
  const adding = (name) => (context, next) => next({ path: `${context.path ?? ''}${name}` });
  const guarded = route.use(adding('b')).use(({ input }, next) => {
    if (input === 'forbidden') throw new Refusal('FORBIDDEN', 'No');
    return next({ identity: 'narrowed' });
  });
  const show = { input: z.number(), handle: (_, { path, identity, signal }) => [path, identity, signal.aborted] };
  const { client } = linked(
    { plain: route.call(show), deep: { er: { guarded: guarded.call(show) } } },
    { use: [adding('a')], authenticate: () => 'ada' },
  );
  expect(await client.call('plain', 1)).toEqual(['a', 'ada', false]);
  expect(await client.call('deep.er.guarded', 1)).toEqual(['ab', 'narrowed', false]);
  expect(await caught(client.call('deep.er.guarded', 'forbidden'))).toEqual(coded('FORBIDDEN'));
  expect(await caught(client.call('deep'))).toEqual(coded('NO_SUCH_ROUTE'));
});

it('sees each call and stream to its end', async () => {
  const log = [];
  let finish;
  const { client, errors } = linked(
    {
      fine: route.call({ handle: () => 1 }),
      unencodable: route.call({ handle: () => 1n }),
      checked: route.call({ input: z.string(), handle: () => 1 }),
      slow: route.call({ handle: () => new Promise((resolve) => (finish = resolve)) }),
      short: route.stream({ handle: () => [1, 2] }),
      failing: route.stream({
        handle: () =>
          concat(
            of(1),
            throwError(() => new Error('lost')),
          ),
      }),
      endless: route.stream({ handle: () => concat(of(1), NEVER) }),
    },
    { use: [noting(log)] },
  );
  for (const name of ['fine', 'unencodable', 'checked']) await caught(client.call(name));
  expect(await lastValueFrom(client.stream('short').pipe(toArray()))).toEqual([1, 2]);
  await caught(lastValueFrom(client.stream('failing')));
  await firstValueFrom(client.stream('endless'));
  await caught(client.call('slow', undefined, { timeoutMs: 10 }));
  await turns();
  expect(log).toEqual([
    'call fine done',
    'call unencodable UNENCODABLE',
    'call checked INVALID_INPUT',
    'stream short done',
    'stream failing lost',
    'stream endless cancelled',
  ]);
  finish();
  await until(() => log.at(-1) === 'call slow cancelled');
  expect(errors).toHaveLength(2);
});

it.each([
  ['replace an error', (_, next) => next().catch(() => Promise.reject(new Refusal('MAPPED', 'x'))), 'crash', 'MAPPED'],
  ['fail after a result', (_, next) => next().then(() => Promise.reject(new Refusal('COMMIT', 'x'))), 'fine', 'COMMIT'],
  ['not hide an error', (_, next) => next().catch(() => undefined), 'crash', 'INTERNAL'],
  ['not skip next', () => undefined, 'fine', 'INTERNAL'],
  ['not call next twice', (_, next) => next().then(() => next()), 'fine', 'INTERNAL'],
  ['give up on a route', (_, next) => Promise.race([next(), Promise.reject(new Refusal('LATE', 'x'))]), 'hang', 'LATE'],
])('may %s', async (_, middleware, name, code) => {
  const hang = (_, { signal }) => new Promise((resolve) => signal.addEventListener('abort', resolve));
  const routes = {
    fine: route.call({ handle: () => 1 }),
    crash: route.call({ handle: () => Promise.reject(new Error('x')) }),
    hang: route.call({ handle: hang }),
  };
  const { client } = linked(routes, { use: [middleware], maxCalls: 1 });
  for (let i = 0; i < 2; i++) expect(await caught(client.call(name))).toEqual(coded(code));
});

it('that outlasts the middleware around it keeps its place, and frees it once', async () => {
  const gates = [];
  const deadline = (_, next) => Promise.race([next(), Promise.reject(new Refusal('LATE', 'x'))]);
  const slow = (_, next) => new Promise((resolve) => gates.push(resolve)).then(() => next());
  const routes = {
    late: route
      .use(deadline)
      .use(slow)
      .stream({ handle: () => [] }),
    open: route.stream({ handle: () => concat(of(1), NEVER) }),
  };
  const { client } = linked(routes, { maxStreams: 1 });
  const outcomeOf = (name) => caught(firstValueFrom(client.stream(name)));
  expect([await outcomeOf('late'), await outcomeOf('open')]).toEqual([coded('LATE'), coded('TOO_MANY')]);
  gates[0]();
  await turns();
  const first = collect(client.stream('open'));
  expect([await outcomeOf('open'), first.values]).toEqual([coded('TOO_MANY'), [1]]);
});

it('keeps the order of the wire, and runs no handler that was cancelled meanwhile', async () => {
  const hub = memoryHub();
  const [handle, gates] = [jest.fn(), []];
  const { client } = linked(
    {
      topic: route.topic({ hub, handle: () => 't' }),
      post: route.call({ handle: () => hub.publish('t', 'first') }),
      gated: route.use((_, next) => new Promise((resolve) => gates.push(resolve)).then(() => next())).call({ handle }),
    },
    { use: [noting([])] },
  );
  const log = collect(client.stream('topic'));
  await client.call('post');
  await caught(client.call('gated', undefined, { timeoutMs: 10 }));
  await turns();
  gates[0]();
  await turns();
  expect([valuesOf(log.values), handle.mock.calls]).toEqual([['first'], []]);
});

it('refuses a router with two routes of one name, or with what is no route', () => {
  const one = route.call({ handle: () => 1 });
  const circle = {};
  circle.again = circle;
  expect(() => gateway({ 'a.b': one, a: { b: one } })).toThrow(coded('INVALID_OPTION', /"a.b" is there twice/));
  for (const routes of [{ a: { handle: () => 1 } }, circle])
    expect(() => gateway(routes)).toThrow(coded('INVALID_OPTION', /routeBuilder/));
});

it('throttleCalls limits each identity over all its links, and says how long to wait', async () => {
  const limited = route.use(throttleCalls({ key: ({ identity }) => identity.name, intervalMs: 60_000, burst: 2 }));
  const byObject = route.use(throttleCalls({ key: ({ identity }) => identity, intervalMs: 1 }));
  const server = await serveRoutes(
    { a: limited.call({ handle: () => 'ok' }), b: byObject.call({ handle() {} }) },
    { authenticate: (name) => ({ name }) },
  );
  const [ada, again, bob] = ['ada', 'ada', 'bob'].map((name) => clientOf(server.port, { credentials: () => name }));
  expect([await ada.call('a'), await again.call('a'), await bob.call('a')]).toEqual(['ok', 'ok', 'ok']);
  const error = await caught(ada.call('a'));
  expect([
    isRefusal(error, 'RATE_LIMITED'),
    error.data.retryAfterMs > 30_000,
    error.data.retryAfterMs <= 60_000,
  ]).toEqual([true, true, true]);
  await caught(ada.call('b'));
  expect(server.errors).toEqual([coded('INVALID_OPTION', /key/)]);
});

describe('a refusal', () => {
  const refusing = (data, message = 'No') =>
    route.call({ handle: () => Promise.reject(new Refusal('TAKEN', message, data)) });

  it('arrives with its data, and its message as it was written', async () => {
    const message = 'Name: too short\nنام\u200cها 👩\u200d💻';
    const error = await caught(linked({ a: refusing({ free: ['b'] }, message) }).client.call('a'));
    expect([error.message, error.data, isRefusal(error, 'TAKEN'), isRefusal(error, 'OTHER')]).toEqual([
      message,
      { free: ['b'] },
      true,
      false,
    ]);
  });

  it.each([1n, 'x'.repeat(300)])('arrives without data that cannot be sent, which is reported', async (data) => {
    const { client, errors } = linked({ a: refusing(data) }, { maxLength: 200 });
    const error = await caught(client.call('a'));
    expect([error.code, 'data' in error, errors]).toEqual(['TAKEN', false, [coded('UNENCODABLE')]]);
  });

  it('of the input has each issue with its path', async () => {
    const input = z.object({ name: z.string().min(2, 'Too short'), tags: z.array(z.string('No text')) });
    const { client } = linked({ save: route.call({ input, handle() {} }) });
    expect((await caught(client.call('save', { name: 'a', tags: ['a', 1] }))).data.issues).toEqual([
      { path: ['name'], message: 'Too short' },
      { path: ['tags', 1], message: 'No text' },
    ]);
    expect((await caught(client.call('save', { tags: Array(500).fill(0) }))).data.issues).toHaveLength(100);
  });
});

it("routeMetrics counts each route's calls, errors by code and durations", async () => {
  const reader = new (class extends MetricReader {
    async onShutdown() {}
    async onForceFlush() {}
  })();
  const routes = {
    a: route.call({ input: z.number(), handle: (n) => (n ? n : Promise.reject(new Error('x'))) }),
    b: route.stream({ handle: () => [] }),
  };
  const { client } = linked(routes, {
    use: [routeMetrics({ meterProvider: new MeterProvider({ readers: [reader] }) })],
  });
  for (const input of [1, 1, 0, 'x']) await caught(client.call('a', input));
  await lastValueFrom(client.stream('b').pipe(toArray()));
  const points = (await reader.collect()).resourceMetrics.scopeMetrics[0].metrics.flatMap(
    ({ descriptor, dataPoints }) =>
      dataPoints.map(
        ({ attributes, value }) =>
          `${descriptor.name} ${attributes['rxwire.route']} ${attributes['rxwire.cause'] ?? attributes['rxwire.kind']} ${value.count ?? value}`,
      ),
  );
  expect(points.sort()).toEqual([
    'rxwire.route.calls a call 4',
    'rxwire.route.calls b stream 1',
    'rxwire.route.duration a call 4',
    'rxwire.route.duration b stream 1',
    'rxwire.route.errors a INTERNAL 1',
    'rxwire.route.errors a INVALID_INPUT 1',
  ]);
});
