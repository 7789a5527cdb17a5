// Where the ws library has limits and habits of its own.
import { once } from 'node:events';
import { pipe } from 'rxjs';
import { connectWebSocket, respond, transmit } from 'rxwire';
import { acceptWebSocket } from 'rxwire/node';
import { WebSocket, WebSocketServer } from 'ws';
import { afterTest, coded, listen, record, until, turns } from '../../support/harness';

const server = (filter, options = {}) => listen(filter, { port: 0, ...options }, acceptWebSocket);

async function opened(port) {
  const ws = new WebSocket(`ws://127.0.0.1:${port}`).on('error', () => undefined);
  afterTest(() => ws.terminate());
  await once(ws, 'open');
  return ws;
}

describe('during our own hold', () => {
  const pings = { pingIntervalMs: 100, pingTimeoutMs: 100 };

  function countPongs(ws) {
    const seen = { pongs: 0 };
    ws.on('pong', () => seen.pongs++);
    return seen;
  }

  it('a client hears pongs, and none once the hold is over', async () => {
    const bound = await server(pipe(), { pingTimeoutMs: 20 });
    const ws = await opened(bound.port);
    const [seen, session] = [countPongs(ws), await bound.session()];
    const release = session.channel.hold('reads');
    ws.send('waits');
    await until(() => seen.pongs >= 3);
    release();
    const before = seen.pongs;
    const clock = await server(pipe(), { pingIntervalMs: 100 });
    await once(await opened(clock.port), 'ping');
    expect(seen.pongs - before).toBeLessThanOrEqual(2);
  });

  it('a server hears pongs', async () => {
    const library = new WebSocketServer({ host: '127.0.0.1', port: 0 });
    afterTest(() => library.close());
    await once(library, 'listening');
    const client = record(connectWebSocket({ url: `ws://127.0.0.1:${library.address().port}`, ...pings }));
    const [ws] = await once(library, 'connection');
    const seen = countPongs(ws);
    (await client.event('opened')).channel.hold('reads');
    ws.send('waits');
    await until(() => seen.pongs >= 3);
  });

  it('a peer that pings outlives a handler that takes longer than its patience', async () => {
    const slow = respond(
      (message) => new Promise((resolve) => setTimeout(resolve, message === 'a' ? 1000 : 0, message)),
    );
    const { port } = await server(slow, pings);
    const url = `ws://127.0.0.1:${port}`;
    const client = record(
      connectWebSocket({ url, pingIntervalMs: 100, pingTimeoutMs: 400 }).pipe(transmit(['a', 'b'])),
    );
    expect(await client.received(2)).toEqual(['a', 'b']);
  });
});

it.each([
  [{}, [17_000], undefined],
  [{ maxLength: 100_000 }, [], coded('FRAME_TOO_LONG', /16384 pieces; maxLength/)],
])('with %j, a message in 17,000 fragments gives %j', async (options, lengths, error) => {
  const bound = await server(pipe(), options);
  const ws = await opened(bound.port);
  ws._socket.write(
    Buffer.concat(
      Array.from({ length: 17_000 }, (_, i) => Buffer.of(i === 0 ? 2 : i === 16_999 ? 0x80 : 0, 0x81, 0, 0, 0, 0, 7)),
    ),
  );
  ws.close();
  const session = await bound.session();
  expect([(await session.event('closed')).error, session.messages.map(({ length }) => length)]).toEqual([
    error,
    lengths,
  ]);
});

describe('a peer that never finishes closing', () => {
  it.each([60_000, Infinity])('is waited for beyond 30 s, with a closeTimeoutMs of %d', async (closeTimeoutMs) => {
    const bound = await server(pipe(), { closeTimeoutMs });
    (await opened(bound.port)).pause();
    const { channel } = await bound.session();
    jest.useFakeTimers({ doNotFake: ['nextTick', 'setImmediate', 'queueMicrotask'] });
    try {
      channel.close();
      await turns();
      jest.advanceTimersByTime(59_000);
      await turns();
      expect(channel.state).toBe('closing');
    } finally {
      jest.useRealTimers();
    }
  });

  it('is cut off at closeTimeoutMs, also if it began the close', async () => {
    const bound = await server(pipe(), { closeTimeoutMs: 50 });
    const ws = await opened(bound.port);
    ws.pause();
    ws.close(1000);
    expect(await (await bound.session()).event('closed')).toMatchObject({ code: 1000 });
  });
});
