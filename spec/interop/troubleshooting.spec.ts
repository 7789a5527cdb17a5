// Each symptom of docs/troubleshooting.md, and its cure. The compiler's messages are checked in spec/docs.
import * as rx from 'rxjs';
import {
  createClient,
  detectIdle,
  explain,
  fixedLength,
  lines,
  logEvents,
  messages,
  named,
  ndjson,
  ofType,
  respond,
  serve,
  transmit,
} from 'rxwire';
import { acceptTcp, connectTcp } from 'rxwire/node';
import { concatMap } from 'rxwire/operators';
import { blocksOf, load, read } from '../support/docs';
import {
  MARK_AND_READ,
  afterTest,
  bind,
  coded,
  dial,
  listen,
  numbers,
  record,
  textOf,
  until,
  warnings,
} from '../support/harness';

const PAGE = 'docs/troubleshooting.md';
const page = read(PAGE);
const { pipe } = rx;
const echo = respond((line) => line);
const never = () => new Promise(() => undefined);
const serving = (operator, options) => bind((all) => acceptTcp({ port: 0, ...all }), operator, options);

function spyOnConsole(method) {
  const printed = [];
  const spy = jest.spyOn(console, method).mockImplementation((value) => printed.push(`${value}\n`));
  afterTest(() => spy.mockRestore());
  return printed;
}

/** Sends `text`, half-closes, and gives all that comes back. */
async function nc({ port }, text) {
  const peer = await dial(port);
  peer.socket.end(text);
  await until(() => peer.socket.closed);
  return peer.text;
}

/** A server of `protocol`, with a peer that has sent `text` and stays. */
async function sent(protocol, text, options) {
  const server = await listen(protocol, options);
  const peer = await dial(server.port);
  afterTest(() => peer.socket.destroy());
  peer.socket.write(text);
  return { server, peer, session: await server.session() };
}

describe('it hangs', () => {
  const [unfinished, dump, handler, unread, deadlock] = blocksOf(page, 'text').map(({ code }) => code);

  /** What the page's signal handler prints, once the session is `stuck`. */
  async function explained({ service }, stuck) {
    let onSignal;
    const process = { on: (_, listener) => (onSignal = listener) };
    load(PAGE, 'explain.ts', { process }).onListening(service);
    const printed = spyOnConsole('log');
    await until(() => stuck(explain(service.channels[0])) && (onSignal(), true));
    return printed.join('').replace(/for [\d.]+ m?s\./g, 'for 12.0 s.');
  }
  const isHeld = ({ holds }) => holds.some(({ what }) => what === 'reads');

  it('on a line that never ends', async () => {
    const { server } = await sent(pipe(lines(), echo), 'PING\r');
    expect(await explained(server, ({ bytesRead }) => bytesRead === 5)).toContain(unfinished);
  });

  it('whose bytes logEvents shows, and which the right delimiter or a frame timeout ends', async () => {
    const printed = spyOnConsole('error');
    const { peer } = await sent(pipe(logEvents(), lines({ delimiter: '\r' }), echo), 'PING\r');
    await until(() => peer.text === 'PING\r');
    expect(printed.join('')).toContain(dump);
    const { session } = await sent(lines({ frameTimeoutMs: 5 }), 'PING\r');
    expect(await session.event('exceptionCaught')).toMatchObject({ error: coded('FRAME_TIMEOUT') });
  });

  it('on a handler, until that has a timeout', async () => {
    const { server } = await sent(pipe(lines(), named('look up', respond(never))), 'a\n');
    expect(await explained(server, isHeld)).toContain(handler);
    const limited = () => rx.from(never()).pipe(rx.timeout({ first: 5, with: () => ['late'] }));
    expect(await nc(await listen(pipe(lines(), respond(limited))), 'a\n')).toBe('late\n');
  });

  it('on a peer that does not read, until it does', async () => {
    const reply = 'x'.repeat(2 ** 20 - 1);
    const server = await listen(
      pipe(
        lines(),
        respond(() => reply),
      ),
    );
    const { socket } = await dial(server.port);
    socket.pause().end('a\n'.repeat(16));
    await server.session();
    expect(await explained(server, isHeld)).toContain(unread);
    await until(() => socket.resume().readableEnded);
    expect(socket.bytesRead).toBe(16 * 2 ** 20);
  });

  it('on work that waits for a later message', async () => {
    function protocol(session) {
      const shared = session.pipe(lines(), messages(), rx.share({ resetOnComplete: false }));
      return shared.pipe(concatMap(() => shared.pipe(rx.find((line) => line === 'yes'))));
    }
    const server = await serving(serve(protocol));
    (await dial(server.port)).socket.write('delete\nreally\nyes\n');
    await until(() => server.service.channels.length > 0);
    expect(await explained(server, isHeld)).toContain(deadlock);
  });
});

describe('replies are lost', () => {
  const quoted = (warning) => expect.stringContaining(page.includes(`"${warning}"`) ? warning : 'not on the page');

  it.each([
    ['rxjs', '', [quoted('A write came after the session closed')]],
    ['rxwire/operators', 'A\n', []],
  ])('to a half-close, with the concatMap of %s: %j', async (entry, replies, warned) => {
    const printed = warnings();
    let answer;
    const lookUp = () => new Promise((resolve) => (answer = resolve));
    const { protocol } = load(PAGE, 'late.ts', { lookUp }, (code) => code.replace('rxwire/operators', entry));
    const { port, service } = await serving(serve(protocol));
    const reply = nc({ port }, 'a\n');
    await until(() => answer && service.channels.every((channel) => /finished/.test(explain(channel))));
    if (replies === '') await until(() => service.channels.length === 0);
    answer('A');
    await until(() => printed.length === warned.length);
    expect([await reply, printed]).toEqual([replies, warned]);
  });

  it('to takeWhile, and not to close()', async () => {
    const printed = warnings();
    const slow = respond(async (line) => line, { concurrency: 2 });
    const isQuit = (event) => event.message === 'QUIT';
    const taking = await listen(
      pipe(
        lines(),
        slow,
        rx.takeWhile((event) => !isQuit(event)),
      ),
    );
    const closing = await listen(
      pipe(
        lines(),
        slow,
        rx.tap((event) => isQuit(event) && event.channel.close()),
      ),
    );
    expect([await nc(taking, 'a\nQUIT\n'), await nc(closing, 'a\nQUIT\n')]).toEqual(['', 'a\nQUIT\n']);
    expect(printed).toEqual([quoted('A reply of respond() was dropped')]);
  });

  it.each([
    ['close', []],
    ['end', ['a']],
  ])('by a client that ends with %s: %j', async (whenDone, replies) => {
    const { address } = await listen(pipe(lines(), echo));
    const client = record(connectTcp(address).pipe(lines(), transmit(['a'], { whenDone })));
    await client.event('closed');
    expect(client.messages).toEqual(replies);
  });

  it.each([
    ['abort', '', 4],
    ['close', 'bye\n', 0],
  ])('by a write and then %s: %j', async (method, text, unsentBytes) => {
    const leave = respond((_, channel) => {
      channel.write('bye');
      channel[method]();
    });
    const server = await listen(pipe(lines(), leave));
    expect(await nc(server, 'a\n')).toBe(text);
    expect(await (await server.session()).event('closed')).toMatchObject({ unsentBytes });
  });

  it.each([
    [undefined, 'hello'],
    [(line) => line === 'hello', 'a'],
  ])('to a greeting, with isNotification %p', async (isNotification, reply) => {
    const { address } = await listen(pipe(lines(), transmit(['hello']), echo));
    const client = createClient(connectTcp(address).pipe(lines()), { isNotification });
    expect(await client.request('a')).toBe(reply);
    await client.close();
  });
});

describe('memory grows', () => {
  it.each([
    ["RxJS's concatMap", rx.concatMap, 1000, 'Nothing holds it.'],
    ['ours', concatMap, 2, 'Reads are held by concatMap'],
  ])('behind a stuck sink, with %s', async (_, operator, count, verdict) => {
    let taken = 0;
    const { port, service } = await serving(
      pipe(
        serve(lines()),
        messages(),
        rx.tap(() => taken++),
        operator(never),
      ),
    );
    (await dial(port)).socket.write(textOf(numbers(1000)));
    await until(() => taken >= count);
    expect([taken, `${explain(service.channels[0])}`]).toEqual([count, expect.stringContaining(verdict)]);
  });

  it('by pushed writes, and not by pulled ones', async () => {
    const chunks = Array(400).fill(new Uint8Array(64 * 1024));
    async function queued(source) {
      const { port, service, session } = await listen(transmit(source));
      const { socket } = await dial(port);
      socket.pause();
      afterTest(() => socket.destroy());
      const log = await session();
      await until(() => log.channel?.writable === false);
      return service.stats.queuedBytes;
    }
    expect(await queued(rx.from(chunks))).toBeGreaterThan(8 * 2 ** 20);
    expect(await queued(chunks)).toBeLessThan(MARK_AND_READ);
  });

  it('by small frames that are kept, unless they are sliced', async () => {
    const { session } = await sent(fixedLength({ length: 4 }), Buffer.alloc(4000));
    const [frame] = await session.received(1);
    expect([frame.buffer.byteLength >= 1000, frame.slice().buffer.byteLength]).toEqual([true, 4]);
  });

  it('by quiet peers, unless they are closed when idle', async () => {
    const closeIdle = pipe(
      detectIdle({ readerMs: 10 }),
      ofType('idle'),
      rx.tap(({ channel }) => channel.close()),
    );
    const [{ server: kept }, { server: closed }] = [await sent(lines(), ''), await sent(closeIdle, '')];
    await until(() => closed.service.channels.length === 0);
    expect(kept.service.channels).toHaveLength(1);
  });
});

describe('ALREADY_SUBSCRIBED', () => {
  const branches = (audit, change) => load(PAGE, 'branches.ts', { audit }, change).protocol;

  it.each([
    [
      'two branches',
      branches(
        () => undefined,
        (code) => code.replace(', share())', ')'),
      ),
    ],
    [
      'retry',
      pipe(
        lines(),
        messages(),
        rx.map((line) => JSON.parse(line)),
        rx.retry(1),
      ),
    ],
    ['repeat', pipe(lines(), rx.repeat(2))],
  ])('comes of %s', async (_, protocol) => {
    const errors = [];
    await nc(await serving(serve(protocol, { onError: (error) => errors.push(error) })), 'a\n');
    await until(() => errors.length > 0);
    expect(errors).toEqual([coded('ALREADY_SUBSCRIBED')]);
  });

  it('is cured by share', async () => {
    const audited = [];
    const server = await serving(serve(branches((line) => audited.push(line))));
    expect([await nc(server, 'a\nb\n'), audited]).toEqual(['A\nB\n', ['a', 'b']]);
  });

  it("or, in place of retry, by onInvalid: 'skip'", async () => {
    expect(await nc(await listen(pipe(ndjson({ onInvalid: 'skip' }), echo)), 'a\n1\n')).toBe('1\n');
  });
});

describe('catchError', () => {
  const bug = new Error('bug');
  const handle = () => {
    throw bug;
  };

  it.each([
    ['bad input', (socket) => socket.end('a\n'), respond(handle), []],
    ["a handler's error", (socket) => socket.end('1\n'), respond(handle), []],
    ['a reset', (socket) => socket.resetAndDestroy(), respond(handle), []],
    ["a stock operator's error", (socket) => socket.end('1\n'), pipe(messages(), rx.map(handle)), [bug]],
  ])('on an accepted session, after %s', async (_, act, operator, expected) => {
    const seen = [];
    const { peer, session } = await sent(
      pipe(
        ndjson(),
        operator,
        rx.catchError((error) => (seen.push(error), rx.EMPTY)),
      ),
      '',
    );
    act(peer.socket);
    await until(() => session.completed);
    expect([seen, session.all('closed').every(({ error }) => error)]).toEqual([expected, true]);
  });

  it.each([
    ['a\n', [['Session failed:', expect.stringContaining('JSON')]]],
    [
      '1\n',
      [
        ['Our own fault:', bug],
        ['Session failed:', 'bug'],
      ],
    ],
  ])('is replaced by the events and onError: %j', async (input, expected) => {
    const logged = [];
    const { server } = load(PAGE, 'failures.ts', { handle, log: (...parts) => logged.push(parts) });
    expect(await nc(await serving(server), input)).toBe('{"error":"Sorry"}\n');
    await until(() => logged.length === expected.length);
    expect(logged).toEqual(expected);
  });
});

it("respond sends a database's result, unless it is awaited in braces", async () => {
  const insert = jest.fn(async () => ({ rowCount: 1 }));
  expect(await nc(await listen(pipe(ndjson(), respond(insert))), '1\n')).toBe('{"rowCount":1}\n');
  expect(await nc(await listen(load(PAGE, 'store.ts', { insert }).protocol), '2\n')).toBe('');
  expect(insert).toHaveBeenLastCalledWith(2);
});
