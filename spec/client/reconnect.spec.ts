import { defer, firstValueFrom, lastValueFrom, map, tap } from 'rxjs';
import { failover, lines, messages, ofType, reconnect, transmit } from 'rxwire';
import { connectTcp } from 'rxwire/node';
import { virtualPair } from 'rxwire/testing';
import { coded, freePort, listen, record, turns, until } from '../support/harness';
import { inVirtualTime } from '../support/marbles';

/** Runs a connector whose links last `lifetimes`, and returns the waits between them and the final error. */
function waits(lifetimes, options) {
  const outcome = { delays: [], code: undefined };
  inVirtualTime(({ cold }) => {
    const connector = defer(() => {
      const { client, server } = virtualPair();
      const lifetime = lifetimes.shift() ?? 0;
      server.subscribe(
        ({ type, channel }) => type === 'opened' && cold(`${lifetime}ms x`).subscribe(() => channel.abort()),
      );
      return client;
    });
    const onState = ({ delayMs }) => delayMs !== undefined && outcome.delays.push(delayMs);
    connector
      .pipe(reconnect({ minDelayMs: 100, maxDelayMs: 1000, onState, ...options }))
      .subscribe({ error: ({ code }) => (outcome.code = code) });
  });
  return outcome;
}

it('doubles its wait up to a cap, with jitter, and gives up at maxAttempts', () => {
  expect(waits([], { maxAttempts: 5, random: () => 0 })).toEqual({
    delays: [100, 200, 400, 500, 500],
    code: 'ECONNRESET',
  });
  expect(waits([], { maxAttempts: 5, random: () => 1 }).delays).toEqual([200, 400, 800, 1000, 1000]);
});

it('starts afresh after a stable link only', () => {
  expect(waits([0, 4999, 5000, 0], { maxAttempts: 2, random: () => 0 }).delays).toEqual([100, 200, 100, 200]);
});

it('stops at an error that is not worth a retry', () => {
  expect(waits([], { shouldRetry: ({ code }) => code !== 'ECONNRESET' })).toEqual({ delays: [], code: 'ECONNRESET' });
});

it('survives a clean restart and a reset, shows its state, and forgets a fragment', async () => {
  const greet = (session) => session.pipe(transmit(['whole\nfrag']));
  let server = await listen(greet);
  const states = [];
  const client = record(
    connectTcp(server.address).pipe(
      reconnect({ minDelayMs: 5, maxDelayMs: 10, onState: ({ state }) => states.push(state) }),
      lines({ unterminated: 'fail', onInvalid: 'skip' }),
    ),
  );
  await client.received(1);
  await server.service.shutdown();
  server = await listen(greet, { port: server.port });
  await client.received(2);
  server.sessions[0].channel.abort();
  expect(await client.received(3)).toEqual(['whole', 'whole', 'whole']);
  expect(states.join(' ')).toMatch(/^connecting up( down retrying connecting)+ up down retrying connecting up$/);
});

it('ends on a deliberate close, an aborted signal or a bug, without dialling again', async () => {
  const server = await listen();
  const controller = new AbortController();
  const boom = new Error('boom');
  const [closed, aborted, buggy] = [
    connectTcp(server.address).pipe(transmit([], { whenDone: 'close' })),
    connectTcp({ ...server.address, signal: controller.signal }).pipe(
      tap(({ type }) => type === 'opened' && controller.abort(boom)),
    ),
    connectTcp(server.address).pipe(
      map((event) => {
        if (event.type === 'opened') throw boom;
        return event;
      }),
    ),
  ].map((session) => record(session.pipe(reconnect({ minDelayMs: 0 }))));
  await until(() => closed.completed && aborted.error && buggy.error);
  await turns();
  expect([aborted.error, buggy.error, server.service.stats.cumulativeSessions]).toEqual([boom, boom, 3]);
});

it('ends when we close after the peer has, and when its signal fires during a wait', async () => {
  const server = await listen((session) => session.pipe(transmit(['bye'], { whenDone: 'close' })));
  const closing = record(
    connectTcp(server.address).pipe(
      tap(({ type, channel }) => type === 'inputClosed' && channel.close()),
      reconnect(),
    ),
  );
  const controller = new AbortController();
  const waiting = record(
    connectTcp({ ...server.address, signal: controller.signal }).pipe(reconnect({ minDelayMs: 60_000 })),
  );
  await Promise.all([closing.event('closed'), waiting.event('closed')]);
  controller.abort('enough');
  expect([closing.completed, waiting.error]).toEqual([true, 'enough']);
});

it('leaves no link behind after twenty resubscriptions', async () => {
  const server = await listen((session) =>
    session.pipe(
      transmit(['hi\n']),
      tap(({ type, channel }) => type === 'inputClosed' && turns(50).then(channel.hold('close'))),
    ),
  );
  const session = connectTcp(server.address).pipe(lines(), reconnect({ minDelayMs: 0 }), messages());
  for (let i = 0; i < 20; i++) {
    const subscription = session.subscribe();
    await turns(i % 3);
    subscription.unsubscribe();
  }
  expect(await firstValueFrom(session)).toBe('hi');
  await until(() => server.service.stats.currentSessions === 0);
});

it('fails over past a dead address, moves on after a drop, and errors when all are dead', async () => {
  const [a, b] = [
    await listen((session) => session.pipe(transmit(['a']))),
    await listen((session) => session.pipe(transmit(['b']))),
  ];
  const session = failover([await freePort(), a.port, b.port].map((port) => connectTcp({ port })));
  const client = record(session.pipe(reconnect({ minDelayMs: 1 })));
  await client.received(1);
  a.sessions[0].channel.abort();
  await until(() => client.text === 'ab');
  client.subscription.unsubscribe();
  await Promise.all([a, b].map(({ service }) => service.shutdown()));
  await expect(lastValueFrom(session)).rejects.toEqual(coded('ECONNREFUSED'));
});

describe('between two links', () => {
  async function waiting(...filters) {
    const server = await listen((session) => session.pipe(transmit(['bye'], { whenDone: 'close' })));
    const states = [];
    const onState = ({ state }) => states.push(state);
    const client = record(connectTcp(server.address).pipe(...filters, reconnect({ minDelayMs: 60_000, onState })));
    await until(() => client.completed || states.includes('retrying'));
    return client;
  }

  it.each(['close', 'abort'])('%s ends the retries at once', async (method) => {
    const client = await waiting();
    client.channel[method]();
    expect(client.completed).toBe(true);
  });

  it('so does closing the last channel that opened, after attempts that have failed', async () => {
    const server = await listen();
    const client = record(connectTcp(server.address).pipe(reconnect({ minDelayMs: 1, maxDelayMs: 1 })));
    const { channel } = await client.event('opened');
    await server.service.shutdown();
    await until(() => client.all('closed').length > 2);
    channel.close();
    expect(client.completed).toBe(true);
  });

  it('a handler that only tidies up on closed does not', async () => {
    expect((await waiting(tap(({ type, channel }) => type === 'closed' && channel.close()))).completed).toBe(false);
  });

  it('nor does an operator that drops closed', async () => {
    expect((await waiting(ofType('messageReceived'))).completed).toBe(false);
  });
});
