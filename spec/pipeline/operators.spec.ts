// Stock operators between filters: what they drop, delay or share must not change what a filter learns.
import {
  EMPTY,
  Observable,
  Subject,
  catchError,
  concatMap,
  debounceTime,
  delay,
  filter,
  groupBy,
  map,
  merge,
  mergeAll,
  mergeMap,
  of,
  pipe,
  share,
  takeWhile,
  tap,
  throttleTime,
  timeout,
  timer,
  windowTime,
} from 'rxjs';
import {
  SessionGroup,
  bridge,
  createClient,
  createConnector,
  defineFilter,
  eachMessage,
  inbound,
  lines,
  ofType,
  respond,
  respondMany,
  transmit,
} from 'rxwire';
import { acceptTcp, connectTcp } from 'rxwire/node';
import { bind, coded, dial, listen, record, turns, until } from '../support/harness';
import { marbles } from '../support/marbles';
import { scripted, scriptedLink } from '../support/scripted';

const isMessage = ({ type }) => type === 'messageReceived';
const DROPPING = { ofType: ofType('messageReceived'), filter: filter(isMessage) };
const withoutB = filter(({ message }) => message !== 'b');
const echo = respond((message) => message);
const slow = (ms) => (event) => (isMessage(event) ? of(event).pipe(delay(ms)) : of(event));
const noting = (told) =>
  defineFilter(() => ({ event: ({ type }) => told.push(type), dispose: () => told.push('disposed') }));

/** Delays every event, with no subscription to show for it. */
const handMadeDelay = (ms) => (source) =>
  new Observable((subscriber) => {
    const later = (task) => void timer(ms).subscribe(task);
    return source.subscribe({
      next: (event) => later(() => subscriber.next(event)),
      complete: () => later(() => subscriber.complete()),
    });
  });

describe.each(Object.entries(DROPPING))('behind %s, which drops every signal', (_, drop) => {
  it('respondMany sends every row', async () => {
    const rows = Array.from({ length: 100_000 }, (_, i) => `row ${i}`);
    const server = await listen((session) =>
      session.pipe(
        lines(),
        drop,
        respondMany(() => rows),
      ),
    );
    const peer = await dial(server.port);
    peer.socket.end('all\n');
    await peer.closed;
    expect(peer.text).toBe(`${rows.join('\n')}\n`);
  });

  it('a filter hears the whole life of its session, and the subscriber only the messages', () => {
    const told = [];
    const { link, transport } = scriptedLink();
    const merged = record(
      merge(of(createConnector(() => transport)), new Subject()).pipe(mergeAll(), drop, noting(told)),
    );
    link.receive('a');
    link.finish();
    expect(told).toEqual(['created', 'opened', 'messageReceived', 'inputClosed', 'closed', 'disposed']);
    expect(merged.types).toEqual(['messageReceived']);
  });

  it('an operator in inbound finishes before the close that bad input brings', () => {
    const values = { a: Buffer.from('a\n\xff\n', 'latin1') };
    marbles({ pipeline: pipe(lines(), drop, inbound(delay(3)), echo), input: 'a', values }, (session) => {
      session.expectWritten('---a', { a: 'a\n' });
      session.expectClosed('---#', 'MALFORMED');
    });
  });
});

it('ofType keeps no filter from starting', () => {
  marbles({ pipeline: pipe(DROPPING.ofType, transmit(['w'])) }, (session) => session.expectWritten('w'));
});

describe('after a half-close', () => {
  it.each([
    ['drops messages and signals', filter((event) => isMessage(event) && event.message !== 'b')],
    [
      'drops them beside a long timer',
      pipe(
        timeout({ each: 60_000 }),
        DROPPING.filter,
        filter(() => true),
      ),
    ],
    ['drops a message and the end', filter(({ type, message }) => type !== 'inputClosed' && message !== 'b')],
    [
      'drops a message, and all signals beside a long timer',
      pipe(DROPPING.filter, withoutB, timeout({ each: 60_000 })),
    ],
    ['drops a message, and keeps a group open', pipe(withoutB, groupBy(isMessage), mergeAll())],
    ['drops a message, and keeps a window open', pipe(withoutB, windowTime(60_000), mergeAll())],
    ['throttles', pipe(DROPPING.ofType, throttleTime(60_000))],
  ])('the session closes at once if an operator %s', (_, operator) => {
    marbles(
      {
        pipeline: pipe(
          operator,
          respond(() => undefined),
        ),
        input: 'ab|',
      },
      (session) => session.expectClosed('--|'),
    );
  });

  it.each([
    ['delay', delay(5000)],
    ['concatMap', concatMap(slow(5000))],
    ['mergeMap, where the end overtakes it', mergeMap(slow(5000))],
    ['delay, with no signals', pipe(DROPPING.filter, delay(5000))],
    ['debounceTime, with no signals', pipe(DROPPING.ofType, debounceTime(5000))],
    ['mergeMap and share', pipe(mergeMap(slow(5000)), share())],
    ['concatMap and share', pipe(concatMap(slow(5000)), share())],
  ])('a message is answered after five seconds in %s', (_, operator) => {
    marbles({ pipeline: pipe(operator, echo), input: 'a|' }, (session) => session.expectWritten('5s a'));
  });

  it('so is one in an operator that shows no work', () => {
    marbles({ pipeline: pipe(handMadeDelay(3), echo), input: '-----a|' }, (session) => {
      session.expectWritten('--------a');
      session.expectClosed('---------|');
    });
  });

  it('so are those of a hundred merged sessions that have ended before their first event came out', async () => {
    const merged = pipe(
      mergeMap((session) => session.pipe(lines())),
      DROPPING.filter,
      delay(20),
      echo,
    );
    const { port } = await bind((options) => acceptTcp({ port: 0, ...options }), merged);
    const peers = await Promise.all(Array.from({ length: 100 }, () => dial(port)));
    for (const { socket } of peers) socket.end('a\n');
    await Promise.all(peers.map(({ closed }) => closed));
    expect(peers.map(({ text }) => text)).toEqual(new Array(100).fill('a\n'));
  });

  it('closeTimeoutMs bounds the wait for an operator', () => {
    const stuck = concatMap((event) => (isMessage(event) ? new Subject() : of(event)));
    marbles({ pipeline: pipe(stuck, echo), input: 'a|', closeTimeoutMs: 5 }, (session) =>
      session.expectClosed('------|'),
    );
  });

  it('a reply that comes after the close shows in closed, and in one warning', async () => {
    const warn = jest.spyOn(console, 'warn').mockImplementation(() => undefined);
    const answerLate = concatMap(async (event) => {
      if (isMessage(event)) await until(() => event.channel.state === 'closed').then(() => event.channel.write('late'));
      return event;
    });
    const server = await listen((session) => session.pipe(lines(), answerLate));
    (await dial(server.port)).socket.end('a\nb\n');
    expect(await (await server.session()).event('closed')).toMatchObject({ unsentBytes: 8 });
    expect(warn.mock.calls).toEqual([['rxwire:', expect.stringMatching(/respond\(\) or hold\('close'\)/)]]);
    warn.mockRestore();
  });
});

it('the messages before bad input are answered, though an operator delays them', () => {
  const values = { a: Buffer.from('a\n\xff\n', 'latin1') };
  marbles({ pipeline: pipe(lines(), delay(3), echo), input: '-----a', values }, (session) => {
    session.expectWritten('--------a', { a: 'a\n' });
    session.expectClosed('--------#', 'MALFORMED');
  });
});

it('a filter hears a failure once, with the error that an operator has put in its place', () => {
  const heard = [];
  const friendly = map((event) =>
    event.type === 'exceptionCaught' ? { ...event, error: new Error('friendly') } : event,
  );
  const listener = defineFilter(() => ({
    event: (event) => event.type === 'exceptionCaught' && heard.push(event.error.message),
  }));
  scripted([lines(), friendly, listener]).link.receive([0xff, 10]);
  expect(heard).toEqual(['friendly']);
});

it('a reply that is dropped because an operator has completed gets a warning', async () => {
  const warn = jest.spyOn(console, 'warn').mockImplementation(() => undefined);
  const session = scripted([
    lines(),
    takeWhile(({ message }) => message !== 'QUIT'),
    respond(async (line) => line, { concurrency: 2 }),
  ]);
  session.link.receive('a\nQUIT\n');
  expect(await until(() => warn.mock.calls[0])).toEqual(['rxwire:', expect.stringMatching(/channel.close\(\) waits/)]);
  warn.mockRestore();
});

it('an operator that keeps opened back keeps transmit waiting', () => {
  const gate = concatMap((event) => (event.type === 'opened' ? timer(4).pipe(map(() => event)) : of(event)));
  marbles({ pipeline: pipe(gate, transmit(['w'])) }, (session) => session.expectWritten('----w'));
});

describe('share', () => {
  it('gives a second subscriber the messages that came before the first', async () => {
    const sessions = [];
    const bound = await bind(
      (options) => acceptTcp({ port: 0, ...options }),
      tap((session) => sessions.push(session)),
    );
    (await dial(bound.port)).socket.write('a\nb\nc\n');
    await until(() => bound.service.stats.bytesRead === 6);
    const shared = sessions[0].pipe(lines(), share());
    const logs = [record(shared), record(shared)];
    expect(await Promise.all(logs.map((log) => log.received(3)))).toEqual([[...'abc'], [...'abc']]);
    expect(logs[1].types[0]).toBe('opened');
  });

  it('gives a second branch its opening, and counts each message once', async () => {
    const room = new SessionGroup();
    const server = await listen((session) => {
      const shared = session.pipe(share());
      const greeter = shared.pipe(DROPPING.ofType, lines(), room.join(), transmit(['welcome']));
      return merge(shared.pipe(noting([])), shared.pipe(lines(), echo), greeter);
    });
    const peer = await dial(server.port);
    await until(() => peer.text === 'welcome\n');
    peer.socket.write('a\nb\nc\n');
    await until(() => peer.text.endsWith('c\n'));
    expect([room.size, server.service.stats.messagesRead]).toEqual([1, 3]);
  });

  it('tells a filter that joins late what it has missed', () => {
    const told = [];
    let shared;
    const session = scripted([(source) => (shared = source.pipe(share()))], {
      highWaterMark: 1,
      holdReadsWhileUnwritable: false,
    });
    session.link.stalled = true;
    session.channel.write('full');
    record(shared.pipe(noting(told)));
    session.link.receive('a');
    expect(told).toEqual(['created', 'opened', 'messageReceived', 'writabilityChanged']);
  });
});

describe('the handlers that subscribe for themselves', () => {
  it('createClient needs no event but the messages', async () => {
    const server = await listen((session) =>
      session.pipe(
        lines(),
        respond((line) => (line === 'a' ? 'A' : undefined)),
      ),
    );
    const client = createClient(connectTcp(server.address).pipe(lines(), DROPPING.ofType));
    expect(await client.request('a')).toBe('A');
    const unanswered = client.request('b').catch((error) => error);
    await server.sessions[0].received(2);
    server.sessions[0].channel.close();
    expect(await unanswered).toEqual(coded('CLOSED'));
  });

  it('eachMessage throws for a reset, and can answer what an operator has delayed', async () => {
    const loop = async (...filters) => {
      const { link, transport } = scriptedLink();
      const session = createConnector(() => transport).pipe(
        ...filters,
        catchError(() => EMPTY),
      );
      const done = (async () => {
        for await (const { message, channel } of eachMessage(session))
          await turns(2).then(() => channel.write(message));
      })();
      link.receive('a', 'b');
      return { link, done };
    };
    const delayed = await loop(delay(1));
    delayed.link.finish();
    await delayed.done;
    expect(delayed.link.bytes.toString()).toBe('ab');
    const reset = await loop(DROPPING.ofType);
    reset.link.fail(new Error('reset'));
    await expect(reset.done).rejects.toThrow('reset');
  });

  it('bridge keeps what an operator brings before the other side is there', async () => {
    const backend = await listen();
    const far = timer(30).pipe(mergeMap(() => connectTcp(backend.address)));
    (await dial((await listen((session) => session.pipe(delay(10), bridge(far)))).port)).socket.end('first');
    await (await backend.session()).event('inputClosed');
    expect(backend.sessions[0].text).toBe('first');
  });

  it('bridge needs no event but the messages, on either side', async () => {
    const backend = await listen((session) => session.pipe(respond((bytes) => turns().then(() => bytes))));
    const far = connectTcp(backend.address).pipe(DROPPING.ofType);
    const peer = await dial((await listen((session) => session.pipe(DROPPING.ofType, bridge(far)))).port);
    peer.socket.end('there and back');
    await peer.closed;
    expect([peer.text, peer.error]).toEqual(['there and back', undefined]);
  });
});
