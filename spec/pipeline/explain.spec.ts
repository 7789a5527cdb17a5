import { inspect } from 'node:util';
import { NEVER, Subject, concatMap as stockConcatMap, filter, map, of, pipe, share, merge } from 'rxjs';
import {
  bridge,
  chainOf,
  createClient,
  defineFilter,
  detectProtocol,
  eachMessage,
  explain,
  filterChain,
  inbound,
  lengthPrefixed,
  lines,
  messages,
  named,
  ndjson,
  rateLimit,
  respond,
  respondMany,
  serve,
  transmit,
} from 'rxwire';
import * as rxwire from 'rxwire';
import { gateway } from 'rxwire/gateway';
import { acceptTcp, compress, connectTcp, looksLikeTls, secure, toDuplex } from 'rxwire/node';
import { bufferTime, concatMap, delay, holdSource, mapAsync, mergeMap } from 'rxwire/operators';
import { createServer } from 'node:net';
import { mqttPackets } from '../../examples/mqtt/client';
import { ca, localhost } from '../support/certificates';
import { afterTest, bind, caught, coded, dial, listen, listening, record, until } from '../support/harness';
import { marbles } from '../support/marbles';

const never = () => new Promise(() => undefined);
const names = (channel) => explain(channel).stages.map(({ name }) => name);
const holds = (channel) =>
  explain(channel).holds.map(({ what, owner, through }) => [what, ...through, owner].join(' > '));
const heldBy = (channel, hold) => until(() => holds(channel).includes(hold));

/** A server with one peer, who has sent `input`; and the channel beneath the pipeline. */
async function served(pipeline, input = '', options = {}, all = pipe()) {
  const operator = pipe(
    serve((session) => session.pipe(pipeline)),
    all,
  );
  const { port, service, subscription } = await bind((more) => acceptTcp({ port: 0, ...more }), operator, options);
  afterTest(() => subscription.unsubscribe());
  const peer = await dial(port, { allowHalfOpen: true });
  peer.socket.write(input);
  const channel = await until(() => service.channels[0]);
  await until(() => channel.stats.bytesRead === input.length);
  return { channel, peer, port, service };
}

it('gives the stages and the holds as data and as text, with ages in virtual time', () => {
  const seen = [];
  const pipeline = pipe(
    lines(),
    named(
      'look up',
      respond(() => NEVER),
    ),
  );
  marbles(
    {
      pipeline,
      remoteAddress: { host: '::1', port: 9 },
      input: '500ms a',
      values: { a: Buffer.from('one\ntwo\n') },
    },
    (session) => session.act('3000ms x', { x: (channel) => seen.push(explain(channel)) }),
  );
  const [explanation] = seen;
  expect(JSON.parse(JSON.stringify(explanation))).toMatchObject({
    state: 'open',
    stages: [
      { messagesIn: 1, messagesOut: 1 },
      { name: 'lines', beneath: 0, messagesIn: 1, messagesOut: 1 },
      { name: 'look up (respond)', note: '1 message to answer' },
    ],
    holds: [{ what: 'reads', owner: 'look up (respond)', stage: 2, count: 1, ageMs: 2500 }],
  });
  expect(inspect(explanation)).toBe(`${explanation}`);
  expect(`${explanation}`.split('\n')).toEqual([
    `Session ${explanation.id} with [::1]:9: open, 3.0 s old, read 8 bytes, wrote 0`,
    '  stage              in  out  waiting',
    '  test                1    1',
    '  lines               1    1  4 bytes to decode',
    '  look up (respond)   1    1  1 message to answer',
    'Reads are held by look up (respond) for 2.5 s.',
  ]);
});

describe('names', () => {
  it('every built-in filter has its own', async () => {
    const made = {
      checksum: [{ algorithm: 'crc-32' }],
      cobs: [],
      codec: [() => ({ decode() {} })],
      concatenatedJson: [],
      contentLength: [],
      delimited: [{ delimiter: '|' }],
      detectIdle: [{ readerMs: 1e6 }],
      fixedLength: [{ length: 4 }],
      hdlc: [],
      inbound: [map((x) => x)],
      json: [],
      lengthPrefixed: [],
      lines: [],
      logEvents: [{ logger: { debug() {}, info() {}, warn() {} } }],
      octetCounted: [],
      outbound: [map((x) => x)],
      parseWith: [Number],
      rateLimit: [{ bytesPerSecond: 1 }],
      reportSent: [],
      respond: [() => undefined],
      respondMany: [() => []],
      slip: [],
      text: [],
      transmit: [[]],
    };
    const filters = Object.entries(made).map(([name, given]) => rxwire[name](...given));
    const { channel } = await served(pipe(compress(), ...filters));
    expect(names(channel).filter((name) => name in made || name === 'compress')).toEqual(
      expect.arrayContaining([...Object.keys(made), 'compress']),
    );
    expect(names(channel)).not.toContain('filter');
  });

  it("the user's go to one filter or to several, nest, and stay text", async () => {
    const own = defineFilter(() => ({ waiting: () => 'a\x1b[2Jlogin' }));
    const { channel } = await served(pipe(named('wire', pipe(ndjson(), named('au\nth', own))), own));
    expect(names(channel)).toEqual(['tcp', 'wire (lines)', 'wire (json)', 'wire/au\nth', 'filter']);
    expect(`${explain(channel)}`).toMatch(/wire\/au\\u\{a\}th .* a\\u\{1b\}\[2Jlogin/);
    expect(() => named('', own)).toThrow(coded('INVALID_OPTION', /name must be/));
  });

  it('a waiting hook that throws does not harm its session', async () => {
    const { channel } = await served(defineFilter(() => ({ waiting: () => JSON.parse('{') })));
    expect(explain(channel).stages[1].note).toMatch(/threw/);
    expect(channel.state).toBe('open');
  });

  it('a live chain shows its filters as they are now, without its joints', async () => {
    const { channel, peer } = await served(
      filterChain([
        ['codec', lines()],
        ['app', respond(never)],
      ]),
      'a\n',
    );
    expect(names(channel)).toEqual(['tcp', 'codec (lines)', 'app (respond)']);
    expect(explain(channel).holds).toMatchObject([{ owner: 'app (respond)', stage: 2 }]);
    chainOf(channel).addFirst('slow', rateLimit({ bytesPerSecond: 1e9 }));
    expect(names(channel)).toEqual(['tcp', 'slow (rateLimit)', 'codec (lines)', 'app (respond)']);
    chainOf(channel).remove('app');
    await heldBy(channel, 'reads > the removal of app');
    expect(`${explain(channel)}`).toMatch(/app \(respond\) .*1 message to answer; being removed/);
    peer.socket.destroy();
  });

  it('a removal that is over holds nothing', async () => {
    const { channel } = await served(filterChain([['codec', lines()]]));
    chainOf(channel).replace('codec', lengthPrefixed());
    await until(() => `${names(channel)}` === 'tcp,codec (lengthPrefixed)');
    expect(holds(channel)).toEqual([]);
  });

  it('stock operators are a stage, and the branches of share say what they stand on', async () => {
    const { channel } = await served(
      pipe(
        lines(),
        stockConcatMap((event) => (event.type === 'messageReceived' ? NEVER : of(event))),
        respond(() => 'ok'),
      ),
      'a\nb\n',
    );
    expect(explain(channel).stages[2]).toMatchObject({ name: 'RxJS operators', messagesIn: 2, messagesOut: 0 });
    const branches = (shared) => merge(shared.pipe(lines()), shared.pipe(lengthPrefixed()));
    expect(`${explain((await served(pipe(share(), branches))).channel)}`).toMatch(/RxJS operators, on tcp/);
  });
});

describe('holds', () => {
  it.each([
    ['respondMany', respondMany(never), 'reads > respondMany'],
    [
      'a filter',
      named(
        'mine',
        defineFilter((context) => ({ message: () => context.hold('reads') })),
      ),
      'reads > mine',
    ],
    ['concatMap', pipe(messages(), concatMap(never)), 'reads > concatMap'],
    ['a named mergeMap', pipe(messages(), named('db', mergeMap(never, 1))), 'reads > db (mergeMap)'],
    ['mapAsync', inbound(mapAsync(never)), 'close > mapAsync'],
    ['delay', inbound(delay(1e6)), 'close > delay'],
    [
      'holdSource',
      pipe(
        messages(),
        map(() => holdSource('mine')),
      ),
      'reads > mine',
    ],
    ['an open batch', pipe(messages(), bufferTime(1e6)), 'close > bufferTime'],
  ])('names %s', async (_, operator, hold) => {
    const { channel } = await served(pipe(lines(), operator), 'a\nb\nc\n');
    expect(holds(channel)).toContain(hold);
  });

  it("lists the user's own until each is released, in any order", async () => {
    const { channel } = await served(lines());
    const releases = [channel.hold('reads'), channel.hold('writes', 'login'), channel.hold('close', 'audit')];
    const again = channel.hold('close', 'audit');
    expect(explain(channel).holds).toMatchObject([
      { what: 'reads', owner: 'channel.hold()' },
      { what: 'writes', owner: 'login' },
      { what: 'close', owner: 'audit', count: 2 },
    ]);
    for (const release of [releases[1], releases[1], again]) release();
    expect(holds(channel)).toEqual(['reads > channel.hold()', 'close > audit']);
    for (const release of releases) release();
    expect(`${explain(channel)}`).toMatch(/Nothing holds it\.$/);
  });

  it('goes through lanes and batches to the operator that really waits', async () => {
    const sink = pipe(
      concatMap((line) => [line]),
      bufferTime(1e6, null, 1),
      filter((rows) => rows.length > 0),
      named('insert', concatMap(never)),
    );
    const { channel } = await served(pipe(lines(), messages()), 'a\nb\nc\nd\ne\nf\n', {}, sink);
    expect(holds(channel).filter((hold) => hold.startsWith('reads'))).toEqual([
      'reads > concatMap > bufferTime > insert (concatMap)',
    ]);
    expect(holds(channel)).toContain('close > bufferTime > insert (concatMap)');
  });

  it('puts an operator in its stage, and does not blame it for a hold from above', async () => {
    const inside = await served(pipe(lines(), inbound(concatMap(never))), 'a\nb\n');
    expect(`${explain(inside.channel)}`).toMatch(/Reads are held by concatMap in inbound for/);
    const above = await served(pipe(lines(), inbound(concatMap((x) => [x, x])), respond(never)), 'a\nb\nc\n');
    expect(holds(above.channel).filter((hold) => hold.startsWith('reads'))).toEqual(['reads > respond']);
  });

  it('survives operators that are joined in a circle', async () => {
    const back = new Subject();
    const circle = (source) =>
      merge(source, back).pipe(
        bufferTime(1e6, null, 1),
        concatMap(async () => 'again'),
        map((x) => back.next(x)),
      );
    const { channel } = await served(pipe(lines(), messages(), circle), 'a\nb\nc\n');
    await heldBy(channel, 'reads > bufferTime > concatMap > bufferTime');
  });

  it("names the write queue, and another session's", async () => {
    const big = Buffer.alloc(1 << 17);
    const own = await served(
      pipe(
        lines(),
        respond((_, channel) => void (channel.hold('writes'), channel.write('x'.repeat(1 << 17)))),
      ),
      'a\n',
    );
    expect(explain(own.channel).holds).toContainEqual(expect.objectContaining({ owner: 'the write queue', stage: 0 }));
    expect(explain(own.channel).stages[0].waitingBytes).toBe(big.length + 1);

    const feed = new Subject();
    const slow = (await served(transmit(feed, { overflow: 'hold' }))).channel;
    slow.hold('writes');
    const { channel } = await served(
      pipe(
        lines(),
        messages(),
        map(() => feed.next(big)),
      ),
      'a\n',
    );
    expect(holds(channel)).toEqual([`reads > the write queue of session ${slow.id}`]);
  });

  it('names a bridge, and the session that it waits for', async () => {
    let far;
    const port = await listening(createServer());
    const other = connectTcp({ port }).pipe(map((event) => ((far = event.channel), event)));
    const { channel, peer } = await served(bridge(other));
    await until(() => far?.state === 'open');
    afterTest(() => far.abort());
    far.hold('writes');
    peer.socket.write(Buffer.alloc(1 << 22));
    await heldBy(channel, 'reads > bridge');
    expect(explain(channel).holds).toMatchObject([{ stage: 1, waitsForSession: far.id }]);
  });

  it('names eachMessage and toDuplex', async () => {
    const port = await listening(createServer((socket) => socket.write('a\n'.repeat(1 << 16))));
    const { value } = await eachMessage(connectTcp({ port }).pipe(lines())).next();
    afterTest(() => value.channel.abort());
    expect(explain(value.channel).holds).toMatchObject([{ owner: 'eachMessage', stage: 2 }]);
    let channel;
    const duplex = toDuplex(connectTcp({ port }).pipe(map((event) => (({ channel } = event), event))));
    afterTest(() => duplex.destroy());
    await heldBy(channel, 'reads > a Node.js stream');
  });

  it('says that there is no subscriber yet, or no link', async () => {
    const { port, service } = await bind((more) => acceptTcp({ port: 0, ...more }), pipe());
    const dialled = record(connectTcp({ port }));
    expect(holds(dialled.channel)).toEqual(['writes > the opening of the link']);
    expect(holds(await until(() => service.channels[0]))).toEqual(['reads > no subscriber yet']);
  });

  it('sees through secure, from either side of it', async () => {
    const server = await listen((session) => session.pipe(secure(localhost), lines(), respond(never)));
    const client = record(connectTcp({ port: server.port, host: 'localhost' }).pipe(secure({ ca })));
    client.channel.write('a\n'.repeat(1 << 18));
    const { channel } = await server.session();
    await heldBy(channel, 'reads > respond');
    // All of that may have been read before the hold reached the link.
    await until(() => explain(channel).stages[0].waitingMessages > 0 || void client.channel.write('a\n'.repeat(4096)));
    expect(names(server.service.channels[0])).toEqual(['tcp', 'secure', 'lines', 'respond']);
    expect(explain(server.service.channels[0]).holds).toMatchObject([{ owner: 'respond', stage: 3 }]);
  });
});

describe('a stall', () => {
  it('of protocol sniffing shows the bytes, the test and the greeting that waits', async () => {
    const sniff = detectProtocol(
      [
        [looksLikeTls, secure(localhost)],
        ['HELLO', lines()],
      ],
      { timeoutMs: 1e6 },
    );
    const { channel, peer } = await served(pipe(sniff, transmit(['hi'])), 'HEL');
    expect(`${explain(channel)}`).toMatch(
      /detectProtocol .* 3 bytes \(48 45 4c\), and test 2 wants more; 2 bytes to write/,
    );
    peer.socket.write('LO');
    await until(() => peer.text === 'hi\n');
    expect(names(channel)).toEqual(['tcp', 'lines', 'transmit']);
    expect(explain(channel).stages[1].note).toBe('5 bytes of an unfinished frame');
  });

  it('of a TLS handshake shows', async () => {
    const { channel } = await served(pipe(secure(localhost), lines()));
    expect(explain(channel).stages[1]).toMatchObject({ name: 'secure', note: 'a handshake that has not finished' });
    expect(explain(channel).holds).toMatchObject([{ what: 'writes', owner: 'secure', stage: 1 }]);
  });

  it('of an MQTT handshake shows, also in its timeout', async () => {
    const port = await listening(createServer((socket) => socket.write(Buffer.of(0x20, 2, 0))));
    let channel;
    const session = connectTcp({ port }).pipe(
      map((event) => (({ channel } = event), event)),
      mqttPackets,
    );
    let timeOut;
    const handshake = async (request) => {
      void caught(request({ cmd: 'connect', clientId: 'a' }));
      await new Promise(
        (resolve) => (timeOut = () => resolve(never()) ?? caught(request({ cmd: 'pingreq' }, { timeoutMs: 1 }))),
      );
    };
    createClient(session, { handshake });
    afterTest(() => channel.abort());
    await until(() => channel.stats.bytesRead === 3);
    expect(`${explain(channel)}`).toMatch(/createClient .* a handshake that has not finished; 1 call under way/);
    expect(await timeOut()).toEqual(coded('REQUEST_TIMEOUT', /lengthPrefixed has .*an unfinished frame/));
  });
});

describe('a timeout names the holder', () => {
  const failure = async (server) => (await (await server.session()).event('closed')).error;

  it('of a close, also through a batch and a tunnel', async () => {
    const stuck = pipe(messages(), bufferTime(1e6, null, 1), named('insert', concatMap(never)));
    const closed = [];
    const watch = defineFilter((context) => (context.whenClosed((event) => closed.push(event)), {}));
    const operator = serve((session) => session.pipe(watch, secure(localhost), lines(), stuck));
    const { port, service } = await bind((more) => acceptTcp({ port: 0, ...more }), operator);
    record(connectTcp({ port, host: 'localhost' }).pipe(secure({ ca }))).channel.write('a\n');
    await heldBy(await until(() => service.channels[0]), 'close > bufferTime > insert (concatMap)');
    await service.shutdown({ graceMs: 1 });
    expect(closed[0].error).toEqual(coded('CLOSE_TIMEOUT', /insert \(concatMap\) has held the close for \d+ ms/));
  });

  it.each([
    ['a reply', (channel) => channel, /look up \(respond\) is still producing output/, true],
    ['writes', (channel) => (channel.hold('writes', 'login'), channel.write('a')), /login has held writes/, false],
  ])('of %s at a close', async (_, act, message, asks) => {
    const server = await listen((s) => s.pipe(lines(), named('look up', respond(never))), {
      closeTimeoutMs: 1,
      subscribeTimeoutMs: 1e4,
    });
    (await dial(server.port)).socket.write(asks ? 'a\n' : '');
    const session = await server.session();
    await (asks ? session.received(1) : session.event('opened'));
    act(session.channel);
    session.channel.close();
    expect(await failure(server)).toEqual(coded('CLOSE_TIMEOUT', message));
  });

  it('of a TLS handshake', async () => {
    const gag = named(
      'gag',
      defineFilter((context) => (context.hold('writes'), {})),
    );
    const server = await listen((session) => session.pipe(gag, secure({ ...localhost, handshakeTimeoutMs: 1 })));
    await dial(server.port);
    expect(await failure(server)).toEqual(coded('HANDSHAKE_TIMEOUT', /1 ms, while gag has held writes for \d+ ms;/));
  });

  it("of a gateway's handshake, but not to the client", async () => {
    const gag = named(
      'gag',
      defineFilter((context) => (context.hold('reads'), {})),
    );
    const server = await listen((session) => session.pipe(gag, lines(), gateway({}, { handshakeTimeoutMs: 1 })));
    const peer = await dial(server.port);
    expect(await failure(server)).toEqual(coded('HANDSHAKE_TIMEOUT', /1 ms, while gag has held reads for \d+ ms;/));
    await peer.closed;
    expect(peer.text).toContain('not authenticated in 1 ms; handshakeTimeoutMs');
  });

  it("of a client's reads, through its notifications", async () => {
    const port = await listening(createServer((socket) => socket.write('!\n'.repeat(50))));
    let channel;
    const session = connectTcp({ port }).pipe(
      lines(),
      map((event) => (({ channel } = event), event)),
    );
    const client = createClient(session, { isNotification: () => true, maxNotifications: 10 });
    client.notifications.pipe(named('store', concatMap(never))).subscribe({ error() {} });
    afterTest(() => channel.abort());
    await heldBy(channel, 'reads > createClient > store (concatMap)');
    await expect(client.request('a', { timeoutMs: 20 })).rejects.toThrow(/store \(concatMap\) has held reads/);
  });
});
