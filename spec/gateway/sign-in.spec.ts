import { NEVER, Subject, concat, of } from 'rxjs';
import { connectWebSocket, transmit } from 'rxwire';
import { gateway, memoryHub, routeBuilder } from 'rxwire/gateway';
import { clientOf, collect, linked, serveRoutes } from '../support/gateway';
import { afterTest, caught, coded, record, until } from '../support/harness';

const MINUTE = 60_000;
const route = routeBuilder();
const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** Credentials are the identity itself. */
const signIn = { authenticate: (given) => given, userOf: ({ name }) => name, expiresAt: ({ until: end }) => end };
const tokenFor = (lifeMs, name = 'ada') => ({ name, until: Date.now() + lifeMs });

describe('an identity that expires', () => {
  beforeEach(() => {
    jest.useFakeTimers({ doNotFake: ['nextTick', 'queueMicrotask'] });
    afterTest(() => void jest.useRealTimers());
  });

  async function setUp(credentials, options = {}) {
    const source = new Subject();
    const opened = [];
    const routes = {
      feed: route.stream({ handle: (_, context) => (opened.push(context), source) }),
      slow: route.call({ handle: () => sleep(20_000).then(() => 'done') }),
    };
    const { client, errors } = linked(routes, { ...signIn, ...options }, { credentials });
    const log = collect(client.stream('feed'));
    await jest.advanceTimersByTimeAsync(10);
    return { client, errors, source, opened, log };
  }

  it('is renewed on the same link a minute before its end, with its streams running', async () => {
    const credentials = jest.fn(() => tokenFor(10 * MINUTE));
    const { client, source, opened, log } = await setUp(credentials);
    await jest.advanceTimersByTimeAsync(8.9 * MINUTE);
    expect(credentials).toHaveBeenCalledTimes(1);
    await jest.advanceTimersByTimeAsync(51 * MINUTE);
    source.next('still here');
    await jest.advanceTimersByTimeAsync(10);
    expect([credentials.mock.calls.length, client.seen, opened.length, log.values]).toEqual([
      7,
      ['connecting', 'up'],
      1,
      ['still here'],
    ]);
    expect(opened[0].identity).toEqual(credentials.mock.results[6].value);
  });

  it('is asked for again if the client has nothing newer, or either end fails for a while', async () => {
    const first = tokenFor(2 * MINUTE);
    const answers = [
      () => first,
      () => first,
      () => Promise.reject(new Error('offline')),
      () => 'crash',
      () => tokenFor(60 * MINUTE),
    ];
    const authenticate = (given) => (given === 'crash' ? Promise.reject(new Error('database')) : given);
    const { client, errors } = await setUp(() => answers.shift()(), { authenticate });
    await jest.advanceTimersByTimeAsync(10 * MINUTE);
    expect([answers, client.seen, errors]).toEqual([[], ['connecting', 'up'], [new Error('database')]]);
  });

  it('ends its streams at once when the time is up, and lets a call finish', async () => {
    const token = tokenFor(MINUTE);
    const { client, source, log } = await setUp(() => token);
    await jest.advanceTimersByTimeAsync(MINUTE - 1000);
    const call = client.call('slow').catch((error) => error);
    await jest.advanceTimersByTimeAsync(1000);
    expect(source.observed).toBe(false);
    await jest.advanceTimersByTimeAsync(30_000);
    expect([await call, log.error]).toEqual(['done', coded('UNAUTHORIZED', /expired/)]);
  });

  it.each([
    ['is answered too late', (given) => given],
    ['is refused as just expired', (given) => given.until > Date.now() && given],
  ])('signs in on a new link if its last renewal %s', async (_, verify) => {
    const cookies = new Map();
    async function authenticate(_, { id }) {
      const cookie = cookies.get(id) ?? tokenFor(MINUTE);
      if (cookies.has(id) && cookie.until - Date.now() < 500) jest.setSystemTime(cookie.until + 1);
      cookies.set(id, cookie);
      return verify(cookie);
    }
    const { client, opened } = await setUp(undefined, { authenticate });
    await jest.advanceTimersByTimeAsync(MINUTE + 1000);
    expect([client.seen.at(-1), opened.length]).toEqual(['up', 2]);
  });

  it('can still be sent away while a call finishes', async () => {
    const hub = memoryHub();
    const { client } = await setUp(() => tokenFor(MINUTE, 'ada'), {
      hub,
      expiresAt: (
        (end) => () =>
          end
      )(Date.now() + MINUTE),
    });
    await jest.advanceTimersByTimeAsync(MINUTE - 1000);
    const call = caught(client.call('slow'));
    await jest.advanceTimersByTimeAsync(2000);
    await hub.sendAway('ada', { reason: 'Banned' });
    await jest.advanceTimersByTimeAsync(30_000);
    expect(await call).toEqual(coded('CLOSED', /Banned/));
  });

  it('ends at once if its renewal is refused', async () => {
    const answers = [tokenFor(2 * MINUTE)];
    const { source, log } = await setUp(() => answers.shift());
    await jest.advanceTimersByTimeAsync(MINUTE + 100);
    expect([source.observed, log.error]).toEqual([false, coded('UNAUTHORIZED')]);
  });

  it("does not hand one user's streams to another", async () => {
    const names = ['ada'];
    const { opened } = await setUp(() => tokenFor(2 * MINUTE, names.shift() ?? 'bob'));
    await jest.advanceTimersByTimeAsync(MINUTE + 1000);
    expect(opened.map(({ identity, signal }) => [identity.name, signal.aborted])).toEqual([
      ['ada', true],
      ['bob', false],
    ]);
  });

  it('keeps its time when the wall clock steps', async () => {
    const credentials = jest.fn(() => tokenFor(10 * MINUTE));
    const { client } = await setUp(credentials);
    jest.setSystemTime(Date.now() - 60 * MINUTE);
    await jest.advanceTimersByTimeAsync(9.5 * MINUTE);
    expect([credentials.mock.calls.length, client.seen]).toEqual([2, ['connecting', 'up']]);
  });

  it('names an expiry that was given in seconds', async () => {
    const { errors } = await setUp(() => ({ name: 'ada', until: Math.floor(Date.now() / 1000) + 600 }));
    expect(errors[0]).toEqual(coded('INVALID_OPTION', /milliseconds since 1970/));
  });
});

it('ignores credentials that it has not asked for', async () => {
  const authenticate = jest.fn(() => 'ada');
  const { port } = await serveRoutes({}, { authenticate });
  await record(
    connectWebSocket({ url: `ws://127.0.0.1:${port}` }).pipe(transmit(['["hello",1]', '["renew",1]', '["ping"]'])),
  ).received(2);
  expect(authenticate).toHaveBeenCalledTimes(1);
});

it('needs to know who a user is', () => {
  for (const options of [{ hub: memoryHub() }, { expiresAt: () => 0 }])
    expect(() => gateway({}, options)).toThrow(coded('INVALID_OPTION', /userOf/));
});

describe('sending a user away', () => {
  const signals = [];
  const routes = {
    quiet: route.stream({ handle: () => concat(of('hi'), NEVER) }),
    hang: route.call({ handle: (_, { signal }) => new Promise(() => signals.push(signal)) }),
  };

  it('ends all links of that user and no other, for good if it says so', async () => {
    const hub = memoryHub();
    const nodes = [await serveRoutes(routes, { ...signIn, hub }), await serveRoutes(routes, { ...signIn, hub })];
    const clients = [
      [0, 'ada'],
      [1, 'ada'],
      [0, 'bob'],
    ].map(([node, name]) => clientOf(nodes[node].port, { credentials: () => ({ name }) }));
    const logs = clients.map((client) => collect(client.stream('quiet')));
    const call = caught(clients[0].call('hang'));
    await until(() => logs.every(({ values }) => values.length === 1) && signals.length === 1);

    await hub.sendAway('ada', { reason: 'Your role has changed' });
    await until(() => logs[0].values.length === 2 && logs[1].values.length === 2);
    expect([await call, signals[0].aborted]).toEqual([coded('CLOSED', /role has changed/), true]);

    await hub.sendAway('ada', { reason: 'Banned:\nspam', mayReturn: false });
    await until(() => logs[0].error && logs[1].error);
    expect(collect(clients[1].states).values).toEqual([
      expect.objectContaining({ state: 'closed', error: coded('UNAUTHORIZED', /^Banned:\nspam$/) }),
    ]);
    expect(clients[2].seen).toEqual(['connecting', 'up']);
    expect(nodes.flatMap(({ errors }) => errors)).toEqual([]);
  });

  it('reaches a link that is being authenticated, and no later one', async () => {
    const hub = memoryHub();
    const pending = [];
    const { port } = await serveRoutes(routes, {
      ...signIn,
      hub,
      authenticate: () => new Promise((resolve) => pending.push(resolve)),
    });
    const early = collect(clientOf(port).stream('quiet'));
    await until(() => pending[0]);
    await hub.sendAway('ada', { reason: 'Gone', mayReturn: false });
    const late = collect(clientOf(port).stream('quiet'));
    await until(() => pending[1]);
    for (const resolve of pending) resolve({ name: 'ada' });
    await until(() => early.error && late.values.length === 1);
    expect(early.error).toEqual(coded('UNAUTHORIZED', /Gone/));
  });
});
