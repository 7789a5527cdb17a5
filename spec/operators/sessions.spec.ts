// The operators on sessions: what they hold, who gets a turn, and when a session may close.
import { setTimeout as sleep } from 'node:timers/promises';
import * as stock from 'rxjs';
import { NEVER, Subject, filter, groupBy, map, pipe, scan, share, tap, timer } from 'rxjs';
import {
  chainOf,
  detectIdle,
  filterChain,
  inbound,
  keepAlive,
  lines,
  messages,
  ofType,
  outbound,
  reconnect,
  respond,
  respondMany,
  serve,
  transmit,
} from 'rxwire';
import { acceptTcp, connectTcp } from 'rxwire/node';
import { bufferTime, concatMap, delay, fromIterable, mapAsync, mergeMap } from 'rxwire/operators';
import { runMarbles, virtualPair } from 'rxwire/testing';
import { collect } from '../support/gateway';
import { afterTest, bind, dial, listen, numbers, record, textOf, turns, until } from '../support/harness';
import { asyncMarbles } from '../support/marbles';
import { scripted } from '../support/scripted';
import { transports } from '../support/transports';

const nextTurn = (value) => new Promise((resolve) => setImmediate(resolve, value));
const onTcp = (operator) => bind(acceptTcp, operator, { port: 0 });

describe('a slow sink stops the session between two lines of one packet', () => {
  it.each([
    [
      'after messages, map, filter and scan',
      (sink) => [messages(), map(Number), filter(isFinite), scan((_, n) => n), sink],
    ],
    ['on events', (sink) => [ofType('messageReceived'), sink]],
    ['behind share', (sink) => [share(), messages(), sink]],
    ['in a group', (sink) => [messages(), groupBy(() => 0), stock.mergeMap((group) => group.pipe(sink))]],
    ['inside inbound', (sink) => [inbound(sink)]],
    ['inside inbound in a chain', (sink) => [filterChain([['slow', inbound(sink)]])]],
    ['behind reconnect and other filters', (sink) => [detectIdle({ readerMs: 1e6 }), reconnect(), messages(), sink]],
    [
      'fed from a handler',
      (sink, fed = new Subject()) => (collect(fed.pipe(sink)), [respond((line) => fed.next(line))]),
    ],
  ])('%s', (_, around) => {
    const done = new Subject();
    let read = 0;
    const sink = concatMap(() => done.pipe(stock.take(1), stock.ignoreElements()));
    const session = scripted([lines(), inbound(tap(() => read++)), ...around(sink)]);
    session.link.receive(textOf(numbers(100)), 'more\n');
    expect([read, session.link.paused]).toEqual([2, true]);
    done.next();
    expect(read).toBe(3);
    session.subscription.unsubscribe();
  });
});

it.each([
  [
    'concatMap',
    (insert) =>
      pipe(
        map((row) => [row]),
        concatMap(insert),
      ),
    11,
    1,
  ],
  ['batches', (insert) => pipe(bufferTime(20, null, 100), concatMap(insert)), 220, 100],
])('ten devices and a slow sink: %s keep the backlog small, and lose nothing', async (_, sinkOf, limit, size) => {
  const [rows, stored] = [numbers(30 * size), []];
  let [read, backlog] = [0, 0];
  const { port } = await onTcp(
    pipe(
      serve((session) => session.pipe(lines())),
      messages(),
      tap(() => (backlog = Math.max(backlog, ++read - stored.length))),
      sinkOf(async (batch) => stored.push(...(await nextTurn(batch)))),
    ),
  );
  const peers = await Promise.all(numbers(10).map(() => dial(port)));
  peers.forEach(({ socket }, i) => socket.end(textOf(rows.map((row) => `${i} ${row}`))));
  await Promise.all(peers.map(({ closed }) => closed));
  const rowsOf = (device) => stored.filter((row) => row[0] === device).map((row) => row.slice(2));
  expect(numbers(10).map(rowsOf)).toEqual(numbers(10).map(() => rows));
  expect(backlog).toBeLessThanOrEqual(limit);
});

describe('one fast device does not starve nine slow ones', () => {
  it.each([
    ['in concatMap', (store) => concatMap((row) => sleep(1, [row]).then(store))],
    ['in mapAsync', (store) => mapAsync((row) => sleep(4, [row]).then(store), { concurrency: 4 })],
    [
      'in batches',
      (store) =>
        pipe(
          bufferTime(50, null, 20),
          concatMap((rows) => sleep(20, rows).then(store)),
        ),
    ],
  ])('%s', async (_, sinkOf) => {
    let [count, longestWait] = [0, 0];
    const store = (rows) => {
      for (const sentAt of rows.filter((row) => row !== 'fast'))
        [count, longestWait] = [count + 1, Math.max(longestWait, Date.now() - sentAt)];
    };
    await runMarbles(() => {
      const slow = stock.interval(20).pipe(
        stock.take(30),
        map(() => `${Date.now()}`),
      );
      const servers = [Array(1500).fill('fast'), ...Array(9).fill(slow)].map((source) => {
        const { client, server } = virtualPair();
        client.pipe(lines(), transmit(source, { whenDone: 'end' })).subscribe();
        return server;
      });
      const rows = stock.from(servers).pipe(
        serve((session) => session.pipe(lines())),
        messages(),
      );
      return stock.lastValueFrom(rows.pipe(sinkOf(store)));
    });
    expect(count).toBe(270);
    expect(longestWait).toBeLessThanOrEqual(100);
  });
});

describe('a peer that half-closes gets its replies', () => {
  const received = ofType('messageReceived');
  const reply = ({ message, channel }) => channel.write(message);
  const later = async (event) => reply(await nextTurn(event));
  it.each([
    ['from concatMap', [concatMap(async (event) => event.type === 'messageReceived' && later(event))]],
    ['from mergeMap', [received, mergeMap(later)]],
    ['from an Observable', [received, concatMap((event) => timer(0).pipe(tap(() => reply(event))))]],
    ['behind mapAsync', [received, mapAsync(nextTurn, { concurrency: 3 }), tap(reply)]],
    ['behind delay', [received, delay(2), concatMap(later)]],
    ['from a batch', [received, bufferTime(5), concatMap(nextTurn), concatMap((batch) => batch), concatMap(later)]],
  ])('%s after serve', async (_, operators) => {
    const { port } = await onTcp(
      pipe(
        serve((session) => session.pipe(lines())),
        ...operators,
      ),
    );
    const peer = await dial(port);
    peer.socket.end(textOf(numbers(20)));
    await peer.closed;
    expect([peer.text, peer.error]).toEqual([textOf(numbers(20)), undefined]);
  });

  it.each([
    ['inside inbound', [inbound(mapAsync(nextTurn, { concurrency: 3 })), respond((line) => line)]],
    ['inside outbound', [outbound(concatMap(nextTurn)), respond((line) => line)]],
    ['between two filters', [concatMap(nextTurn), respond((line) => line)]],
    ['between two filters, with a delay', [delay(1), inbound(concatMap(nextTurn)), respond(nextTurn)]],
  ])('from an operator %s', async (_, filters) => {
    const peer = await dial((await listen((session) => session.pipe(lines(), ...filters))).port);
    peer.socket.end(textOf(numbers(20)));
    await peer.closed;
    expect([peer.text, peer.error]).toEqual([textOf(numbers(20)), undefined]);
  });

  it('however long a promise takes, and a graceful close waits too', async () => {
    const pipeline = pipe(
      received,
      concatMap((event) => sleep(9, event)),
      tap(reply),
    );
    await asyncMarbles({ pipeline, input: 'a|', closeTimeoutMs: 3 }, (session) => {
      session.expectWritten('9ms a');
      session.expectClosed('9ms |');
    });
    await asyncMarbles({ pipeline, input: 'a' }, (session) => {
      session.act('-c', { c: (channel) => channel.close() });
      session.expectWritten('9ms a');
    });
  });

  it('but an Observable that stays silent does not keep its session for ever', () => {
    const work = (event) =>
      stock.concat(
        timer(4, 4).pipe(
          stock.take(2),
          tap(() => reply(event)),
        ),
        NEVER,
      );
    const pipeline = pipe(received, mergeMap(work), stock.ignoreElements());
    return asyncMarbles({ pipeline, input: 'a|', closeTimeoutMs: 5 }, (session) => {
      session.expectWritten('----a---a');
      session.expectClosed('16ms #', 'CLOSE_TIMEOUT');
    });
  });
});

it("a held session's timeouts don't run", () => {
  const pipeline = pipe(
    detectIdle({ readerMs: 8 }),
    lines({ frameTimeoutMs: 5 }),
    keepAlive({ intervalMs: 30, timeoutMs: 2, ping: 'p', isPong: () => false }),
    inbound(concatMap((line) => sleep(line === 'a' ? 50 : 1, line))),
  );
  const values = { x: 'a\nb\nc', y: '\n' };
  return asyncMarbles({ pipeline, input: 'x 50ms y 3ms |', values }, (session) => {
    session.expectEvents('50ms mmm--(fx)');
  });
});

it.each(transports.filter(({ reliable }) => reliable))(
  'on $name, a held session is answered in full',
  async (transport) => {
    const { accept, connect, layer = {} } = transport;
    let [read, answered, backlog] = [0, 0, 0];
    const answer = concatMap(async ({ message, channel }) => (channel.write(await nextTurn(message)), answered++));
    const { address } = await bind(
      accept,
      pipe(
        serve((session) => session.pipe(layer.server ?? stock.identity, lines())),
        ofType('messageReceived'),
        tap(() => (backlog = Math.max(backlog, ++read - answered))),
        answer,
      ),
    );
    const client = record(connect(address).pipe(layer.client ?? stock.identity, lines(), transmit(numbers(200))));
    expect([await client.received(200), backlog]).toEqual([numbers(200), 2]);
  },
);

it('a reset ends the holds, and the values that were read are still worked on', async () => {
  const stored = [];
  let goOn;
  const stuck = new Promise((resolve) => (goOn = resolve));
  const { port, service } = await onTcp(
    pipe(
      serve((session) => session.pipe(lines())),
      messages(),
      concatMap((line) => stuck.then(() => stored.push(line))),
    ),
  );
  const [first, second] = [await dial(port), await dial(port)];
  first.socket.write('a\nb\n');
  await until(() => service.stats.messagesRead === 2);
  first.socket.resetAndDestroy();
  await until(() => service.stats.currentSessions === 1);
  second.socket.end('c\nd\n');
  goOn();
  await second.closed;
  expect(stored).toEqual(['a', 'b', 'c', 'd']);
});

it('a live change beneath a hold loses nothing', async () => {
  const seen = [];
  const swap = async ({ message, channel }) => {
    seen.push(await nextTurn(message));
    if (message === '3') chainOf(channel).replace('codec', lines());
  };
  const server = await listen((session) =>
    session.pipe(
      filterChain([['codec', lines()]]),
      ofType('messageReceived'),
      concatMap((event) => swap(event).then(() => event)),
    ),
  );
  const peer = await dial(server.port);
  peer.socket.end(textOf(numbers(10)));
  await peer.closed;
  expect([seen, server.errors]).toEqual([numbers(10), []]);
});

describe("overflow: 'hold'", () => {
  const hold = { overflow: 'hold' };
  it.each([
    ['transmit', (source) => transmit(source, hold)],
    ['respondMany', (source) => respondMany(() => source, hold)],
  ])('has %s hold the source while the peer does not read', async (_, sinkOf) => {
    let pulled = 0;
    const rows = numbers(500);
    const source = fromIterable(rows).pipe(tap(() => pulled++));
    const session = scripted([lines(), sinkOf(timer(0).pipe(stock.switchMap(() => source)))], { highWaterMark: 64 });
    session.link.stalled = true;
    session.link.receive('go\n');
    await until(() => pulled > 0);
    await turns(2);
    expect(pulled).toBe(25);
    session.link.drain();
    await until(() => session.link.bytes.length >= textOf(rows).length);
    expect(session.link.bytes.toString()).toBe(textOf(rows));
  });

  it('joins two sessions through plain operators, so that a slow reader slows the writer', async () => {
    const line = 'x'.repeat(1023);
    let made = 0;
    function* endless() {
      for (; ; made++) yield line;
    }
    const device = await listen((session) => session.pipe(lines(), transmit(endless)));
    const controller = new AbortController();
    afterTest(() => controller.abort());
    const readings = connectTcp({ ...device.address, signal: controller.signal }).pipe(
      lines(),
      messages(),
      map((text) => text.toUpperCase()),
    );
    const relay = await listen((session) => session.pipe(lines(), transmit(readings, hold)));
    const peer = await dial(relay.port);
    peer.socket.pause();
    const [far, near] = [await device.session(), await relay.session()];
    await until(() => far.channel?.writable === false && near.channel.writable === false);
    await turns();
    expect(near.channel.queuedBytes).toBeLessThanOrEqual(65 * 1024);
    const before = made;
    peer.socket.resume();
    await until(() => made > before + 5000);
    peer.socket.destroy();
    controller.abort();
    await Promise.all([far.event('closed'), near.event('closed')]);
    await turns();
  });

  it('never holds a session for what a source gives as it starts', () => {
    const session = scripted([lines(), transmit(stock.from(numbers(100)), hold)], {
      highWaterMark: 8,
      holdReadsWhileUnwritable: false,
    });
    session.link.receive('a\n');
    expect(session.messages).toEqual(['a']);
  });
});
