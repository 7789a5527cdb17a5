// Where sources, holds and the end of a session meet.
import { createReadStream } from 'node:fs';
import { createServer } from 'node:net';
import {
  Subject,
  concatMap,
  delay,
  filter,
  firstValueFrom,
  lastValueFrom,
  pipe,
  retry,
  startWith,
  switchMap,
  NEVER,
  of,
} from 'rxjs';
import {
  acceptPipe,
  bridge,
  codec,
  connectPipe,
  inbound,
  lines,
  ndjson,
  rateLimit,
  respond,
  respondMany,
  serve,
  transmit,
} from 'rxwire';
import { acceptTcp, connectTcp } from 'rxwire/node';
import { on } from '../support/contract';
import { bind, coded, dial, hex, listen, listening, record, turns, until } from '../support/harness';
import { marbles, write } from '../support/marbles';
import { scripted } from '../support/scripted';

const boom = new Error('boom');

describe('a source that fails before its turn', () => {
  it.each([
    ['a promise', () => Promise.reject(boom), /boom/],
    ['a stream', () => createReadStream('no-such-file'), /ENOENT/],
  ])('fails only its session, when it is %s', async (_, failing, message) => {
    const session = scripted([
      lines(),
      respondMany((line) => (line === 'ok' ? turns(50).then(() => line) : failing()), { concurrency: 2 }),
    ]);
    session.link.receive('ok\nbad\n');
    expect([(await until(() => session.error)).message, session.link.bytes.toString()]).toEqual([
      expect.stringMatching(message),
      'ok\n',
    ]);
    const early = transmit(failing());
    await turns(50);
    await expect(lastValueFrom(connectTcp((await listen()).address).pipe(early))).rejects.toThrow(message);
  });
});

it('a generator is not silently resumed by a retry, and a function makes a new one', async () => {
  const server = await listen((session) =>
    session.pipe(on('messageReceived', ({ channel }) => server.sessions.length % 2 && channel.abort())),
  );
  async function* records() {
    for (const letter of 'ab') yield await turns(30).then(() => letter);
    await turns(30);
  }
  const send = (source) =>
    lastValueFrom(connectTcp(server.address).pipe(transmit(source, { whenDone: 'close' }), retry(1)));
  await send(records);
  expect(server.sessions[1].text).toBe('ab');
  await expect(send(records())).rejects.toEqual(coded('INVALID_STATE', /only once/));
});

it('a string or bytes as a source is one message', () => {
  marbles({ pipeline: respondMany(() => 'OK'), input: 'a' }, (session) => session.expectWritten('x', { x: 'OK' }));
});

describe('respondMany', () => {
  it('does not hang once the output has ended', () => {
    marbles({ pipeline: respondMany((_, channel) => (channel.end(), ['x'])), input: 'a-b-|' }, (session) =>
      session.expectClosed('----|'),
    );
  });

  it('lets go of a quiet source whose peer has gone', () => {
    const source = new Subject();
    marbles({ pipeline: respondMany(() => source), input: 'a|', closeTimeoutMs: 5 }, (session) =>
      session.expectClosed('------#', 'CLOSE_TIMEOUT'),
    );
    expect(source.observed).toBe(false);
  });
});

describe('on a half-close', () => {
  it('messages inside a stock operator are still answered', () => {
    const slowly = concatMap((event) => (event.type === 'messageReceived' ? of(event).pipe(delay(3)) : of(event)));
    marbles(
      {
        pipeline: pipe(
          slowly,
          respond((m) => m),
        ),
        input: '(ab|)',
      },
      (session) => {
        session.expectWritten('---a--b');
        session.expectClosed('------|');
      },
    );
  });

  it('an operator that swallows inputClosed does not delay the close', () => {
    marbles(
      {
        pipeline: pipe(
          filter(({ type }) => type !== 'inputClosed'),
          respond((m) => m),
        ),
        input: '|',
      },
      (session) => session.expectClosed('|'),
    );
  });
});

it.each([
  ['concurrent replies', respond(async (n) => n, { concurrency: 8 })],
  [
    'an asynchronous operator',
    pipe(
      inbound(delay(1)),
      respond((n) => n),
    ),
  ],
])('a last word on bad input does not overtake %s', async (_, handler) => {
  const session = scripted([ndjson(), handler, on('exceptionCaught', ({ channel }) => channel.write('error'))]);
  session.link.receive('1\n2\n{\n');
  await session.event('closed');
  expect(session.link.bytes.toString()).toBe('1\n2\n"error"\n');
});

it('an operator that emits at once does so after opened', () => {
  expect(scripted([inbound(startWith('x'))]).types).toEqual(['created', 'opened', 'messageReceived']);
});

it('a line that timed out is skipped to its end', () => {
  marbles(
    {
      pipeline: lines({ frameTimeoutMs: 2, onInvalid: 'skip' }),
      input: 'a---b',
      values: { a: 'do not ', b: 'delete\nk\n' },
    },
    (session) => session.expectMessages('----k'),
  );
});

it('a refused message behind a rate limit fails the session without stalling the rest', () => {
  marbles(
    { pipeline: pipe(lines(), rateLimit({ direction: 'writes', messagesPerSecond: 500, burstMs: 0 })) },
    (session) => {
      session.act('(abc)', { a: write('a'), b: write('b\nb'), c: write('c') });
      session.expectWritten('a---c', { a: 'a\n', c: 'c\n' });
      session.expectClosed('----#', 'UNENCODABLE');
    },
  );
});

it('a write that came too late makes flushed fail, and counts as unsent if the peer left first', async () => {
  const session = scripted([respond(() => turns().then(() => 'late'))]);
  session.link.receive('x');
  session.link.fail(undefined);
  expect(await session.event('closed')).toMatchObject({ error: coded('CLOSED'), unsentBytes: 4 });
  await expect(lastValueFrom(session.channel.flushed())).rejects.toEqual(coded('CLOSED'));
});

it('a close waits for a slow reader in proportion to what was sent', () => {
  jest.useFakeTimers();
  const session = scripted([], { lingers: true });
  session.channel.write(new Uint8Array(320_000));
  session.channel.close();
  jest.advanceTimersByTime(10_999);
  expect(session.channel.state).toBe('closing');
  jest.advanceTimersByTime(1);
  expect(session.completed).toBe(true);
  jest.useRealTimers();
});

it('a reset that comes right behind data is an error, also across a bridge', async () => {
  const port = await listening(
    createServer((socket) => socket.once('data', () => socket.write('half', () => socket.resetAndDestroy()))),
  );
  const proxy = await listen((session) => session.pipe(bridge(connectTcp({ port }))));
  for (const address of [{ port }, proxy.address]) {
    const client = record(connectTcp(address).pipe(lines(), transmit(['go'])));
    expect([(await client.event('closed')).error, client.messages]).toEqual([coded('ECONNRESET'), []]);
  }
});

it('a reset crosses a bridge also when the client had half-closed', async () => {
  const backend = createServer({ allowHalfOpen: true }, (socket) =>
    socket.resume().on('end', () => socket.write('first half', () => socket.resetAndDestroy())),
  );
  const port = await listening(backend);
  const proxy = await listen((session) => session.pipe(bridge(connectTcp({ port }))));
  const client = record(connectTcp(proxy.address).pipe(transmit(['GET'], { whenDone: 'end' })));
  expect((await client.event('closed')).error).toEqual(coded('ECONNRESET'));
});

it('so does an abort on this side', async () => {
  const backend = await listen();
  const proxy = await listen((session) => session.pipe(bridge(connectTcp(backend.address))));
  (await dial(proxy.port)).socket.write('half');
  await (await backend.session()).received(1);
  proxy.sessions[0].channel.abort();
  expect((await backend.sessions[0].event('closed')).error).toEqual(coded('ECONNRESET'));
});

it('serve reports a bug in a decoder, and closes sessions that its protocol has not yet taken', async () => {
  const buggy = await listen((session) => session.pipe(codec(() => ({ decode: (input) => input.nope() }))));
  (await dial(buggy.port)).socket.write('x');
  expect((await until(() => buggy.errors[0])).message).toMatch(/nope/);
  const waiting = await bind(
    (options) => acceptTcp({ port: 0, ...options }),
    serve((session) => NEVER.pipe(switchMap(() => session))),
  );
  const peer = await dial(waiting.port);
  await until(() => waiting.service.stats.currentSessions === 1);
  waiting.subscription.unsubscribe();
  await peer.closed;
});

it('a pipe copies bytes, and can be retried until it is bound', async () => {
  const bytes = Buffer.of(1);
  const flushed = firstValueFrom(
    connectPipe({ name: 'later' }).pipe(
      transmit([bytes], { whenDone: 'close' }),
      retry(),
      filter(({ type, error }) => type === 'closed' && !error),
    ),
  );
  await turns();
  const server = await listen(undefined, { name: 'later' }, acceptPipe);
  await flushed;
  bytes[0] = 2;
  expect(hex(server.sessions[0].messages[0])).toBe('01');
});
