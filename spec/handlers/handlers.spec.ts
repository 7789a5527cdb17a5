import { createServer } from 'node:net';
import { Readable } from 'node:stream';
import {
  EMPTY,
  Subject,
  concatMap,
  delay,
  from,
  lastValueFrom,
  map,
  observeOn,
  asyncScheduler,
  range,
  take,
  tap,
  throwError,
  toArray,
} from 'rxjs';
import { bridge, eachMessage, inbound, lines, outbound, respond, respondMany, transmit } from 'rxwire';
import { connectTcp } from 'rxwire/node';
import {
  MARK_AND_READ,
  coded,
  dial,
  freePort,
  ignoreMessages,
  listen,
  turns,
  until,
  watch,
  listening,
} from '../support/harness';
import { scripted } from '../support/scripted';

const boom = new Error('boom');
const sent = (session) => session.link.bytes.toString().trim().split('\n').filter(Boolean).join();

function manual(options) {
  const calls = {};
  const session = scripted([
    lines(),
    respond((line) => new Promise((resolve, reject) => (calls[line] = { resolve, reject })), options),
  ]);
  session.link.receive('a\nb\nc\n');
  return { session, calls };
}

describe('respond', () => {
  it('holds reads at its concurrency, and keeps the order', async () => {
    const { session, calls } = manual({ concurrency: 2 });
    calls.b.resolve('B');
    await turns();
    expect([Object.keys(calls), sent(session)]).toEqual([['a', 'b'], '']);
    calls.a.resolve('A');
    await until(() => calls.c);
    expect(sent(session)).toBe('A,B');
  });

  it('writes replies as they come when not ordered', async () => {
    const { session, calls } = manual({ concurrency: 3, ordered: false });
    calls.c.resolve('C');
    calls.b.resolve(undefined);
    calls.a.resolve('A');
    await until(() => sent(session) === 'C,A');
    expect(session.messages).toEqual(['a', 'b', 'c']);
  });

  it('sends the replies before a failed one, and none after', async () => {
    const { session, calls } = manual({ concurrency: 3 });
    calls.b.reject(boom);
    calls.c.resolve('C');
    await turns();
    calls.a.resolve('A');
    expect([await until(() => session.error), sent(session)]).toEqual([boom, 'A']);
  });

  it.each(['close', 'end'])('still sends the reply of a handler that calls %s', async (method) => {
    for (const wrap of [(reply) => reply, (reply) => Promise.resolve(reply)]) {
      const session = scripted([
        lines(),
        respond((_, channel) => {
          channel[method]();
          return wrap('bye');
        }),
      ]);
      session.link.receive('quit\n');
      await until(() => session.link.ended);
      expect(sent(session)).toBe('bye');
    }
  });

  it('releases 20,000 finished replies behind a slow one without recursing', async () => {
    const session = scripted([
      lines(),
      respond((line) => (line === 'slow' ? Promise.resolve(line) : line), { concurrency: Infinity }),
    ]);
    session.link.receive(`slow\n${'a\n'.repeat(20_000)}`);
    await until(() => session.link.bytes.length === 40_005);
    expect(sent(session).slice(0, 8)).toBe('slow,a,a');
  });

  it('keeps to its concurrency behind an asynchronous stock operator', async () => {
    let running = 0,
      most = 0;
    const handler = async (line) => {
      most = Math.max(most, ++running);
      await turns(2);
      running--;
      return line;
    };
    const session = scripted([lines(), observeOn(asyncScheduler), respond(handler)]);
    session.link.receive('a\nb\nc\n');
    await until(() => sent(session) === 'a,b,c');
    expect(most).toBe(1);
  });
});

describe('respondMany', () => {
  it('writes whole answers in order, from any kind of source', async () => {
    const sources = {
      a: from(['a1', 'a2']).pipe(delay(1)),
      b: ['b1'],
      c: Readable.from(['c1', 'c2']),
      d: EMPTY,
      e: Promise.resolve('e1'),
    };
    const session = scripted([lines(), respondMany((line) => sources[line], { concurrency: 5 })]);
    session.link.receive('a\nb\nc\nd\ne\n');
    session.link.finish();
    await session.event('closed');
    expect(sent(session)).toBe('a1,a2,b1,c1,c2,e1');
  });

  it('pulls only while writable, and frees the source on abort', () => {
    let pulled = 0,
      freed = false;
    function* rows() {
      try {
        for (;;) yield `${pulled++}`.padEnd(9);
      } finally {
        freed = true;
      }
    }
    const session = scripted([lines(), respondMany(rows)], { highWaterMark: 100 });
    session.link.stalled = true;
    session.link.receive('go\n');
    expect(pulled).toBe(11);
    session.channel.abort();
    expect(freed).toBe(true);
  });

  it('fails the session when a source does', () => {
    const session = scripted([lines(), respondMany(() => throwError(() => boom))]);
    session.link.receive('a\n');
    expect(session.error).toBe(boom);
  });
});

describe('transmit', () => {
  it.each([
    ['queue', '1,2,3,4', 0],
    ['drop', '1', 3],
    ['latest', '1,4', 2],
  ])('with overflow %s sends %s', (overflow, expected, droppedMessages) => {
    const source = new Subject();
    const session = scripted([lines(), transmit(source, { overflow, whenDone: 'close' })], { highWaterMark: 1 });
    session.link.stalled = true;
    for (const value of '1234') source.next(value);
    source.complete();
    session.link.drain();
    expect([sent(session), session.channel.stats.droppedMessages, session.completed]).toEqual([
      expected,
      droppedMessages,
      true,
    ]);
  });

  it('with overflow abort stops even a synchronous source', () => {
    const seen = jest.fn();
    const source = range(1e9).pipe(tap(seen), map(String));
    const session = scripted(
      [
        tap(({ type, channel }) => type === 'created' && channel.hold('writes')),
        lines(),
        transmit(source, { overflow: 'abort' }),
      ],
      { highWaterMark: 1 },
    );
    expect(session.error).toEqual(coded('WRITE_OVERFLOW', /overflow/));
    expect(seen.mock.calls.length).toBeLessThan(5);
  });

  it('finishes a pulled source for a peer that has half-closed', async () => {
    const session = scripted([lines(), transmit(Readable.from(['a', 'b', 'c']))]);
    session.link.finish();
    await session.event('closed');
    expect(sent(session)).toBe('a,b,c');
  });

  it('does not wait for ever on a silent source once the peer has half-closed', async () => {
    const silent = new Readable({ read: () => undefined });
    const session = scripted([transmit(silent)], { closeTimeoutMs: 20 });
    session.link.finish();
    expect(await until(() => session.error)).toEqual(coded('CLOSE_TIMEOUT'));
    expect(silent.destroyed).toBe(true);
  });

  it('reads a web stream', async () => {
    const stream = Readable.toWeb(Readable.from(['a', 'b']));
    const session = scripted([lines(), transmit(stream, { whenDone: 'end' })]);
    await until(() => session.link.ended);
    expect([sent(session), session.channel.state]).toEqual(['a,b', 'open']);
  });

  it('fails the session when its source does', () => {
    expect(scripted([transmit(throwError(() => boom))]).error).toBe(boom);
  });
});

describe('inbound and outbound', () => {
  it('lift operators onto both directions', () => {
    const session = scripted([lines(), inbound(map(Number)), outbound(map((n) => `${n}`)), respond((n) => n + 1)]);
    session.link.receive('1\n41\n');
    expect(sent(session)).toBe('2,42');
  });

  it('finish what is under way before a half-closed session ends', async () => {
    const later = concatMap((line) => turns(2).then(() => line));
    const session = scripted([
      lines(),
      inbound(later),
      inbound(toArray()),
      outbound(delay(1)),
      respond((all) => all.join('+')),
    ]);
    session.link.receive('a\nb\n');
    session.link.finish();
    await session.event('closed');
    expect(sent(session)).toBe('a+b');
  });

  it('deliver the messages that came before bad input', async () => {
    const session = scripted([lines(), inbound(delay(1))]);
    session.link.receive(Buffer.from('a\n\xff\n', 'latin1'));
    expect([await until(() => session.error), session.messages]).toEqual([coded('MALFORMED'), ['a']]);
  });

  it('send what is under way after an unsubscription', async () => {
    const session = scripted([lines(), outbound(delay(1))]);
    session.channel.write('late');
    session.subscription.unsubscribe();
    await until(() => session.link.ended);
    expect(sent(session)).toBe('late');
  });

  it('close when the inbound operator completes, and fail when either errors', () => {
    const taking = scripted([lines(), inbound(take(1)), respond((line) => line)]);
    taking.link.receive('a\nb\n');
    expect([sent(taking), taking.completed]).toEqual(['a', true]);
    for (const lift of [inbound, outbound]) expect(scripted([lift(() => throwError(() => boom))]).error).toBe(boom);
  });

  it("give an encoder's refusal to the writer", () => {
    const session = scripted([lines(), outbound(map(String))]);
    expect(() => session.channel.write('a\nb')).toThrow(coded('UNENCODABLE'));
    session.channel.write(1);
    expect(sent(session)).toBe('1');
  });
});

describe('serve', () => {
  it.each([
    [
      'the protocol',
      () => {
        throw boom;
      },
    ],
    [
      'a stock operator',
      (session) =>
        session.pipe(
          tap(({ type }) => {
            if (type === 'opened') throw boom;
          }),
        ),
    ],
  ])('closes the session and reports when %s throws', async (_, protocol) => {
    const server = await listen(protocol);
    await (
      await dial(server.port)
    ).closed;
    expect([server.errors, server.subscription.closed]).toEqual([[boom], false]);
  });
});

describe('bridge', () => {
  const proxyTo = (port) => listen((session) => session.pipe(bridge(connectTcp({ port })), ignoreMessages));

  it('carries a half-close across, and the reply back', async () => {
    const backend = await listen((session) =>
      session.pipe(
        lines(),
        inbound(toArray()),
        respond(async (all) => all.join('+')),
      ),
    );
    const proxy = await proxyTo(backend.port);
    const peer = await dial(proxy.port);
    peer.socket.end('a\nb\n');
    await peer.closed;
    expect(peer.text).toBe('a+b\n');
    expect((await proxy.sessions[0].event('closed')).error).toBeUndefined();
  });

  it('stalls the source while the other side does not read', async () => {
    const size = 64 << 20;
    let source;
    const proxy = await proxyTo(
      await listening(createServer((socket) => (source = watch(socket.end(Buffer.alloc(size)))))),
    );
    const peer = await dial(proxy.port);
    peer.socket.pause();
    await until(() => proxy.sessions[0]?.channel.writable === false);
    await turns(300);
    expect(proxy.sessions[0].channel.queuedBytes).toBeLessThanOrEqual(MARK_AND_READ);
    expect(source.socket.writableLength).toBeGreaterThan(0);
    peer.socket.resume();
    await peer.closed;
    expect(peer.size).toBe(size);
  });

  it('closes with the cause, and reports it, when the other side cannot be reached', async () => {
    const proxy = await proxyTo(await freePort());
    await (
      await dial(proxy.port)
    ).closed;
    expect((await proxy.sessions[0].event('closed')).error).toEqual(coded('ECONNREFUSED'));
    expect(proxy.errors).toEqual([coded('ECONNREFUSED')]);
  });

  it('closes the other side when this one is reset', async () => {
    const backend = await listen();
    const peer = await dial((await proxyTo(backend.port)).port);
    const far = await backend.session();
    peer.socket.resetAndDestroy();
    expect(await far.event('closed')).toMatchObject({ initiator: 'remote' });
  });
});

describe('eachMessage', () => {
  const source = (data) => listen((session) => session.pipe(transmit([data], { whenDone: 'end' })));

  it('holds reads while the body runs, and can answer the last message', async () => {
    const server = await source('a\nb\nc\n');
    const decoded = [];
    const seen = [];
    const session = connectTcp({ port: server.port }).pipe(
      lines(),
      tap(({ message }) => message && decoded.push(message)),
    );
    for await (const { message, channel } of eachMessage(session)) {
      await turns();
      seen.push(decoded.join(''));
      channel.write(message);
    }
    expect(seen).toEqual(['a', 'ab', 'abc']);
    await server.sessions[0].event('closed');
    expect(server.sessions[0].text).toBe('a\nb\nc\n');
  });

  it('closes the session on break, and throws when the session fails', async () => {
    const server = await source(Buffer.from('a\n\xff\n', 'latin1'));
    const session = connectTcp({ port: server.port }).pipe(lines());
    for await (const { message } of eachMessage(session)) if (message === 'a') break;
    await server.sessions[0].event('closed');
    await expect(lastValueFrom(from(eachMessage(session)))).rejects.toEqual(coded('MALFORMED'));
  });
});
