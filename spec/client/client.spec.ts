import { createServer } from 'node:net';
import { createInterface } from 'node:readline';
import { createClient, createPool, lines, ndjson, reconnect, respond } from 'rxwire';
import { connectTcp } from 'rxwire/node';
import { afterTest, caught, coded, freePort, listen, listening, turns, until } from '../support/harness';

/** A server that answers only when the test makes it, and a client of it. */
async function setUp(options = {}, codec = lines()) {
  const server = await listen((session) => session.pipe(codec));
  const controller = new AbortController();
  afterTest(() => controller.abort());
  const client = createClient(
    connectTcp({ ...server.address, signal: controller.signal }).pipe(codec, reconnect({ minDelayMs: 1 })),
    options,
  );
  return { server, client, far: await server.session() };
}

describe('createClient', () => {
  it('connects, awaits a reply, and closes after the pending ones', async () => {
    const server = await listen((session) =>
      session.pipe(
        lines(),
        respond(async (line) => `+${line}`),
      ),
    );
    const client = createClient(connectTcp(server.address).pipe(lines()));
    const replies = Promise.all(Array.from({ length: 3000 }, (_, i) => client.request(`${i}`)));
    await client.close();
    expect(await replies).toEqual(Array.from({ length: 3000 }, (_, i) => `+${i}`));
    expect([client.state, await caught(client.request('late'))]).toEqual(['closed', coded('CLOSED')]);
  });

  it('rejects with the reason that it could not connect', async () => {
    const client = createClient(connectTcp({ port: await freePort() }).pipe(lines()));
    expect([await caught(client.request('a')), await client.closed]).toEqual([
      coded('ECONNREFUSED'),
      coded('ECONNREFUSED'),
    ]);
  });

  it('never gives a late reply to the next request in order', async () => {
    const { client, far } = await setUp();
    await until(() => client.state === 'up');
    expect(await caught(client.request('a', { timeoutMs: 10 }))).toEqual(coded('REQUEST_TIMEOUT', /No reply/));
    const [refused, second] = [caught(client.request('not\none line')), client.request('b')];
    await far.received(1);
    far.channel.write('A');
    await far.received(2);
    far.channel.write('B');
    expect([await refused, await second]).toEqual([coded('UNENCODABLE'), 'B']);
  });

  it('does not shift replies when a decoder skips one', async () => {
    const { client, far } = await setUp({}, lines({ maxLength: 3, onInvalid: 'skip' }));
    const replies = Promise.all(['a', 'b'].map((line) => caught(client.request(line))));
    await far.received(2);
    far.channel.write('too long');
    far.channel.write('B');
    expect(await replies).toEqual([coded('CLOSED', /maxLength/), coded('CLOSED')]);
  });

  it('matches by id in any order, and does not reuse an id that is still owed a reply', async () => {
    const notes = [];
    const byId = { tag: (body, id) => ({ id, body }), idOf: ({ id }) => id, maxId: 3 };
    const { client, far } = await setUp({ byId, onNotification: (note) => notes.push(note) }, ndjson());
    const controller = new AbortController();
    const [a, b, c, d] = ['a', 'b', 'c', 'd'].map((body, i) =>
      caught(client.request(body, i ? {} : { signal: controller.signal })),
    );
    await far.received(3);
    controller.abort(new Error('never mind'));
    for (const reply of [{ id: 3, is: 'C' }, { news: 1 }, { id: 2, is: 'B' }]) far.channel.write(reply);
    const { id } = (await far.received(4))[3];
    for (const reply of [
      { id: 1, is: 'A' },
      { id, is: 'D' },
    ])
      far.channel.write(reply);
    expect([(await a).message, (await b).is, (await c).is, (await d).is, notes]).toEqual([
      'never mind',
      'B',
      'C',
      'D',
      [{ news: 1 }],
    ]);
  });

  it('caps the requests in flight, and drops a link that owes all of them', async () => {
    const { client, far, server } = await setUp({ maxInFlight: 2 });
    const controller = new AbortController();
    const given = ['a', 'b'].map((line) => caught(client.request(line, { signal: controller.signal })));
    void caught(client.request('c'));
    await far.received(2);
    await turns();
    expect(far.messages).toEqual(['a', 'b']);
    controller.abort();
    await Promise.all(given);
    expect(await (await server.session(1)).received(1)).toEqual(['c']);
  });

  it('fails unanswered requests at once when the link drops, and resends only those that allow it', async () => {
    const { client, far, server } = await setUp();
    const lost = Promise.all([...'abcde'].map((line) => caught(client.request(line))));
    const resent = client.request('f', { resend: true });
    await far.received(6);
    far.channel.abort();
    expect(await lost).toEqual(new Array(5).fill(coded('CLOSED', /ECONNRESET/)));
    const next = await server.session(1);
    await next.received(1);
    next.channel.write('F');
    expect([await resent, next.messages]).toEqual(['F', ['f']]);
  });

  it('keeps a bounded offline queue behind the handshake of each link', async () => {
    const { client, far, server } = await setUp({ handshake: (request) => request('HELLO'), maxQueued: 2 });
    await far.received(1);
    far.channel.abort();
    const controller = new AbortController();
    const [a, b] = [client.request('A'), caught(client.request('B', { signal: controller.signal }))];
    expect(await caught(client.request('C'))).toEqual(coded('QUEUE_FULL', /maxQueued/));
    controller.abort();
    await b;
    const next = await server.session(1);
    await next.received(1);
    await turns();
    expect([next.messages, client.state]).toEqual([['HELLO'], 'connecting']);
    next.channel.write('WELCOME');
    await next.received(2);
    next.channel.write('a');
    expect([await a, next.messages]).toEqual(['a', ['HELLO', 'A']]);
  });
});

describe('createPool', () => {
  async function poolOf(options) {
    const server = await listen((session) =>
      session.pipe(
        lines(),
        respond((_, channel) => `${channel.id}`),
      ),
    );
    const pool = createPool(connectTcp(server.address).pipe(lines()), options);
    afterTest(() => pool.close());
    return { server, pool, who: () => pool.use((client) => client.request('who')) };
  }

  it('shares at most maxSize links', async () => {
    const { pool, who } = await poolOf({ maxSize: 2 });
    expect(new Set(await Promise.all(Array.from({ length: 20 }, who))).size).toBe(2);
    expect(pool.stats).toEqual({ size: 2, idle: 2, waiting: 0 });
  });

  it('bounds how long and how many wait', async () => {
    const { pool, who } = await poolOf({ maxSize: 1, waitTimeoutMs: 10, maxWaiting: 1 });
    const outcomes = await pool.use(() => Promise.all([caught(who()), caught(who())]));
    expect(outcomes).toEqual([coded('POOL_TIMEOUT', /waitTimeoutMs/), coded('QUEUE_FULL')]);
  });

  it('evicts a dead link, and one whose work failed', async () => {
    const { server, pool, who } = await poolOf({ maxSize: 1 });
    const first = await who();
    server.sessions[0].channel.abort();
    await until(() => pool.stats.size === 0);
    const second = await who();
    await caught(pool.use(() => Promise.reject(new Error('mid-transaction'))));
    expect(new Set([first, second, await who()]).size).toBe(3);
  });

  describe('with a peer that ignores SLOW, and never closes its side', () => {
    async function stubbornPool() {
      const answer = (socket) =>
        createInterface(socket)
          .on('error', String)
          .on('line', (line) => line === 'SLOW' || socket.write('ok\n'));
      const port = await listening(createServer({ allowHalfOpen: true }, answer));
      const pool = createPool(connectTcp({ port }).pipe(lines()), { maxSize: 1, waitTimeoutMs: 5000, timeoutMs: 5000 });
      // A graceful close would now wait for more than the pool does.
      await pool.use((client) => client.request('x'.repeat(500_000)));
      return pool;
    }
    const hang = (client) => client.request('SLOW', { timeoutMs: 10 });

    it.each([
      ['hung', hang],
      ['hung, though the work went on', (client) => caught(hang(client))],
      ['hung, and was left to it', (client) => void caught(client.request('SLOW', { timeoutMs: 50 }))],
      ['was left in an unknown state', () => Promise.reject(new Error('mid-transaction'))],
    ])('replaces a link that %s at once', async (_, work) => {
      const pool = await stubbornPool();
      await caught(pool.use(work));
      expect(await pool.use((client) => client.request('x'))).toBe('ok');
    });
  });

  it('closes idle links, and refuses work once closed', async () => {
    const { server, pool, who } = await poolOf({ idleTimeoutMs: 10 });
    await who();
    await server.sessions[0].event('closed');
    await pool.close();
    expect([pool.stats.size, await caught(who())]).toEqual([0, coded('CLOSED')]);
  });
});
