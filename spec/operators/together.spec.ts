// The operators beside each other, beside RxJS's, and inside filters.
import * as stock from 'rxjs';
import { NEVER, Subject, filter, groupBy, map, pipe, tap } from 'rxjs';
import { createConnector, inbound, lines, messages, outbound, respond, serve, transmit } from 'rxwire';
import { connectTcp } from 'rxwire/node';
import { bufferTime, concatMap, fromIterable, holdSource, mapAsync, mergeMap } from 'rxwire/operators';
import { runMarbles } from 'rxwire/testing';
import { factsOf } from '../../src/session/control';
import { collect } from '../support/gateway';
import { afterTest, coded, listen, numbers, textOf, turns } from '../support/harness';
import { asyncMarbles } from '../support/marbles';
import { scripted, scriptedLink } from '../support/scripted';

describe('no peer can end the pipeline of a server', () => {
  const serving = (...operators) => {
    const sessions = new Subject();
    const result = collect(
      sessions.pipe(
        serve((session) => session.pipe(lines()), { onError: stock.noop }),
        messages(),
        ...operators,
      ),
    );
    const connect = () => {
      const { link, transport } = scriptedLink();
      const ended = collect(
        new stock.Observable((subscriber) => {
          sessions.next(
            createConnector(() => transport).pipe(
              tap((event) => event.type === 'closed' && subscriber.next(event.error)),
            ),
          );
        }),
      );
      afterTest(() => link.fail(new Error('over')));
      return { link, ended: ended.values };
    };
    return { result, connect };
  };

  it.each([
    ['mergeMap', [mergeMap(async (line) => line)]],
    ['mapAsync', [mapAsync(async (line) => line, { concurrency: Infinity })]],
    ['batches', [mergeMap(async (line) => line), bufferTime(1e6, null, 10)]],
  ])('results of work in progress wait in %s, and are no backlog further on', async (_, operators) => {
    let passed = 0;
    const { connect } = serving(
      ...operators,
      tap(() => passed++),
      concatMap(() => NEVER),
    );
    for (let i = 0; i < 3; i++) connect().link.receive(textOf(numbers(1100)));
    await turns(2);
    expect(passed).toBeLessThanOrEqual(4);
  });

  it('an iterable from mergeMap is taken as the sink allows, in order', () => {
    const turn = new Subject();
    let [passed, backlog] = [0, 0];
    const sink = concatMap((item) =>
      turn.pipe(
        stock.take(1),
        map(() => item),
      ),
    );
    const { result, connect } = serving(
      stock.mergeMap((line) => [line, 'b']),
      mergeMap((line) => line.split(',')),
      tap(() => (backlog = Math.max(backlog, ++passed - result.values.length))),
      sink,
    );
    connect().link.receive(`${numbers(1000)}\n`);
    for (let i = 0; i < 1001; i++) turn.next();
    expect([backlog, result.values.length, result.values.slice(-2)]).toEqual([2, 1001, ['999', 'b']]);
  });

  it.each([
    ['a stock operator', [stock.mergeMap((line) => line.split(',')), concatMap(() => NEVER)]],
    [
      'a stock operator, in batches',
      [stock.mergeMap((line) => line.split(',')), bufferTime(1e6, null, 9), concatMap(() => NEVER)],
    ],
    ['an Observable in ours', [mergeMap((line) => stock.from(line.split(','))), concatMap(() => NEVER)]],
  ])('too many values from %s cost only their session', (_, operators) => {
    const warned = jest.spyOn(console, 'warn').mockImplementation(() => undefined);
    afterTest(() => warned.mockRestore());
    const { result, connect } = serving(...operators);
    const [modest, greedy] = [connect(), connect()];
    modest.link.receive(`${','.repeat(50)}\n`);
    greedy.link.receive(`${','.repeat(100_100)}\n`);
    expect([result.error, modest.ended, greedy.ended]).toEqual([undefined, [], [coded('BACKLOG_OVERFLOW')]]);
  });
});

it.each([
  ['groups', groupBy((line) => line)],
  ['windows', stock.windowCount(1, 1)],
])('%s in mergeMap keep their session neither from reading nor from closing', async (_, split) => {
  const counts = mergeMap((part) => part.pipe(stock.count()));
  const { port } = await listen((session) => session.pipe(lines(), transmit(numbers(1100), { whenDone: 'close' })));
  const sum = connectTcp({ port }).pipe(
    lines(),
    messages(),
    split,
    counts,
    stock.reduce((a, b) => a + b),
  );
  expect(await stock.lastValueFrom(sum)).toBe(1100);
});

it('mapAsync lets a shared upstream go on past a reply that comes out of order', () => {
  const upstream = scripted([lines(), tap((event) => event.message && replies.next(event.message))]);
  const replies = new Subject();
  const ask = mapAsync((id) => replies.pipe(stock.first((reply) => reply === id)), { concurrency: 2 });
  const { values } = collect(stock.of('1', '2').pipe(ask));
  upstream.link.receive('2\n1\n');
  expect(values).toEqual(['1', '2']);
});

it('a close does not wait for the span of a buffer', async () => {
  const closing = (session) => session.act('-c', { c: (channel) => channel.close() });
  const batches = pipe(
    bufferTime(60_000),
    map((all) => all.join('')),
    filter(Boolean),
  );
  await asyncMarbles({ pipeline: pipe(messages(), batches), input: 'a' }, (session) => {
    closing(session);
    session.expectMessages('-a');
    session.expectClosed('-|');
  });
  await asyncMarbles({ pipeline: pipe(outbound(batches), respond(String)), input: 'a' }, (session) => {
    closing(session);
    session.expectWritten('-a');
  });
});

it('holds cross inbound to its iterable, and outbound to what transmit pulls', () => {
  let pulled = 0;
  function* endless() {
    for (;;) yield `${++pulled}`;
  }
  scripted([inbound(concatMap(endless)), respond(() => new Promise(stock.noop))]).link.receive('go');
  expect(pulled).toBeLessThanOrEqual(2);
  pulled = 0;
  scripted([outbound(concatMap(() => NEVER)), transmit(endless)]);
  expect(pulled).toBe(2);
});

it('the rows of a batch from many sessions keep those open through one hold each', () => {
  const rows = new Subject();
  const sessions = numbers(50).map(() =>
    scripted([lines(), tap((event) => event.message && rows.next(event.message))]),
  );
  const holds = sessions.map(({ channel }) => jest.spyOn(factsOf(channel).life, 'hold'));
  const { values } = collect(
    rows.pipe(
      bufferTime(1e6, null, 50),
      mergeMap((batch) => batch),
      concatMap((row) => [row]),
    ),
  );
  for (const { link } of sessions) link.receive('a\n');
  expect([values.length, Math.max(...holds.map(({ mock }) => mock.calls.length))]).toEqual([50, 2]);
});

it('bufferTime keeps the values that its own emission sets free', () =>
  runMarbles(({ expectObservable }) => {
    let hold;
    const batches = fromIterable([1, 2, 3]).pipe(
      tap((n) => n === 1 && (hold = holdSource())),
      stock.concatWith(NEVER),
      bufferTime(5),
      tap(() => hold.unsubscribe()),
    );
    expectObservable(batches, '^ 10ms !').toBe('-----a----b', { a: [1], b: [2, 3] });
  }));
