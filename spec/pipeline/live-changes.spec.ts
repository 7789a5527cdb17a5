import { connect as connectTls } from 'node:tls';
import zlib from 'node:zlib';
import fc from 'fast-check';
import { concatMap, delay, filter, map, of, pipe, retry, tap } from 'rxjs';
import {
  chainOf,
  codec,
  createClient,
  defineFilter,
  filterChain,
  generatorCodec,
  inbound,
  json,
  lengthPrefixed,
  lines,
  outbound,
  rateLimit,
  respond,
  respondMany,
  switchProtocol,
  text,
  transmit,
} from 'rxwire';
import { compress, connectTcp, secure, startTls } from 'rxwire/node';
import { ca, localhost } from '../support/certificates';
import { coded, dial, hex, listen, turns, unhex, until, watch } from '../support/harness';
import { marbles, write } from '../support/marbles';
import { check, cuts } from '../support/properties';
import { chunkings, cutAt, encode, scripted } from '../support/scripted';

const on = (line, change) => tap((event) => event.message === line && change(chainOf(event.channel), event.channel));

describe('switchProtocol', () => {
  const frames = '00000002 0aff 00000003 ff0a0d';
  const wire = Buffer.concat([Buffer.from('hello\nBINARY\n'), unhex(frames)]);

  it.each([
    ['at once', (handler) => handler],
    [
      'later',
      (handler) => async (line) => {
        await turns(1);
        return handler(line);
      },
    ],
  ])(
    'hands over every byte, and sends the last reply the old way, for a handler that switches %s',
    async (_, timing) => {
      const protocol = switchProtocol(
        (next) =>
          pipe(
            lines(),
            respond(
              timing((line) => {
                if (line === 'BINARY') next();
                return 'OK';
              }),
            ),
          ),
        pipe(
          lengthPrefixed(),
          respond((frame) => frame),
        ),
      );
      for (const chunks of chunkings(wire)) {
        const session = scripted([protocol]);
        session.link.receive(...chunks);
        session.link.finish();
        await session.event('closed');
        expect(hex(session.link.bytes)).toBe(hex(Buffer.concat([Buffer.from('OK\nOK\n'), unhex(frames)])));
        expect(session.types).toEqual([
          'created',
          'opened',
          ...new Array(4).fill('messageReceived'),
          'inputClosed',
          'closed',
        ]);
        expect(session.channel.stats.messagesRead).toBe(4);
      }
    },
  );
});

describe('filterChain', () => {
  const tag = (name) =>
    defineFilter((context) => ({ message: (m) => context.emit(m + name), write: (m) => context.write(m + name) }));

  it('adds, replaces, removes, gets, lists and clears', () => {
    const session = scripted([filterChain([['b', tag('b')]])], { framing: 'message' });
    const chain = chainOf(session.channel);
    const probe = () => {
      session.link.receive('>');
      session.channel.write('<');
      return [chain.list().join(''), session.messages.at(-1), session.link.written.at(-1)];
    };
    const last = tag('e');
    chain.addFirst('a', tag('a'));
    chain.addLast('e', last);
    chain.addAfter('b', 'c', tag('c'));
    chain.addBefore('e', 'd', tag('d'));
    expect(probe()).toEqual(['abcde', '>abcde', '<edcba']);
    chain.replace('b', tag('B'));
    chain.remove('d');
    expect(probe()).toEqual(['abce', '>aBce', '<ecBa']);
    expect([chain.get('e'), chain.get('d')]).toEqual([last, undefined]);
    expect(() => chain.addLast('a', last)).toThrow(coded('INVALID_STATE', /already/));
    expect(() => chain.remove('d')).toThrow(coded('INVALID_STATE', /no filter "d"/));
    chain.clear();
    expect(probe()).toEqual(['', '>', '<']);
    expect(session.types.filter((type) => type !== 'messageReceived')).toEqual(['created', 'opened']);
    expect(() => chainOf(scripted().channel)).toThrow(coded('INVALID_STATE'));
  });

  it('keeps every message in order through random swaps of codec, holds and cuts', () => {
    const CODECS = {
      L: lines(),
      P: pipe(lengthPrefixed({ size: 1 }), text()),
      J: pipe(lines({ delimiter: '|' }), json()),
    };
    check(
      300,
      fc.array(fc.tuple(fc.constantFrom('L', 'P', 'J', 'é', 'data'), fc.boolean()), { maxLength: 15 }),
      cuts,
      (steps, points) => {
        let current = 'L';
        const wire = Buffer.concat(
          steps.map(([message]) => {
            const bytes = encode(CODECS[current], [message]);
            if (message in CODECS) current = message;
            return bytes;
          }),
        );
        const releases = [];
        let seen = 0;
        const handler = respond((message, channel) => {
          if (steps[seen++][1]) releases.push(channel.hold('reads'));
          channel.write(message);
          if (message in CODECS) chainOf(channel).replace('codec', CODECS[message]);
        });
        const session = scripted([filterChain([['codec', CODECS.L]]), handler]);
        session.link.receive(...cutAt(wire, points));
        session.link.finish();
        while (releases.length > 0) releases.shift()();
        expect([session.messages, session.completed]).toEqual([steps.map(([message]) => message), true]);
        expect(hex(session.link.bytes)).toBe(hex(wire));
      },
    );
  });

  it('gives the next filter the part of a frame that a removed decoder had', () => {
    const pairs = codec(() =>
      generatorCodec({
        *decode(read) {
          return [yield* read.uint(1), yield* read.uint(1)];
        },
        encode: String,
      }),
    );
    const session = scripted([filterChain([['pairs', pairs]])]);
    session.link.receive([1, 2, 3]);
    chainOf(session.channel).remove('pairs');
    session.link.receive([4]);
    expect(session.messages.map((message) => [...message])).toEqual([[1, 2], [3], [4]]);
  });

  it('turns compression on and off in the middle of a chunk', async () => {
    const session = scripted([
      filterChain([['lines', lines()]]),
      on('ZIP', (chain) => chain.addFirst('zip', compress())),
      respond((line) => line),
      on('PLAIN', (chain) => chain.remove('zip')),
    ]);
    session.link.receive(Buffer.concat([Buffer.from('ZIP\n'), zlib.deflateSync('a\nPLAIN\n'), Buffer.from('b\n')]));
    session.link.finish();
    await session.event('closed');
    expect([session.messages, session.error]).toEqual([['ZIP', 'a', 'PLAIN', 'b'], undefined]);
    const { bytes } = session.link;
    expect([zlib.inflateSync(bytes.subarray(0, -2)).toString(), bytes.subarray(-2).toString()]).toEqual([
      'ZIP\na\nPLAIN\n',
      'b\n',
    ]);
  });

  it('lets a removed asynchronous filter finish before later messages pass, both ways', () => {
    const slow = pipe(
      inbound(
        pipe(
          map((m) => m.toUpperCase()),
          delay(5),
        ),
      ),
      outbound(delay(7)),
    );
    marbles({ pipeline: filterChain([['slow', slow]]), input: 'a-b-----c' }, (session) => {
      session.act('xry', { x: write('x'), r: (channel) => chainOf(channel).remove('slow'), y: write('y') });
      session.expectMessages('-----A-bc');
      session.expectWritten('-------(xy)');
    });
  });

  it('finishes its filters when the subscriber leaves', async () => {
    const session = scripted([
      filterChain([
        ['zip', compress()],
        ['slow', outbound(delay(1))],
      ]),
    ]);
    session.channel.write('bye');
    session.subscription.unsubscribe();
    await until(() => session.link.ended);
    expect(zlib.inflateSync(session.link.bytes).toString()).toBe('bye');
  });
});

describe('a switch behind a filter that queues', () => {
  const limit = () => rateLimit({ messagesPerSecond: 200, burstMs: 0 });
  const ownQueue = defineFilter((context) => {
    const waiting = [];
    return { message: (m) => (m === 'LOGIN' ? context.emit(m) : waiting.push(m)), takeUnread: () => waiting.splice(0) };
  });

  it.each([
    ['rateLimit', limit()],
    ['a filter of your own', ownQueue],
    ['inbound', inbound(concatMap((line) => of(line).pipe(delay(5))))],
    ['a stock operator', delay(5)],
    [
      'a stock operator that drops signals',
      pipe(
        filter(({ message }) => message),
        delay(5),
      ),
    ],
  ])('keeps messages apart, and has each answered: %s', async (_, queue) => {
    const first = (next) => async (line) => {
      await turns(2);
      if (line === 'LOGIN') next();
      return `<${line}>`;
    };
    const session = scripted([
      switchProtocol(
        (next) => pipe(lines(), queue, respond(first(next), { concurrency: 4 })),
        pipe(
          lines(),
          respond((line) => `<${line}>`),
        ),
      ),
    ]);
    session.link.receive('LOGIN\npay 1\n0');
    await until(() => session.link.bytes.length > 0);
    session.link.receive('0\nquit\n');
    session.link.finish();
    await session.event('closed');
    expect(session.link.bytes.toString()).toBe('<LOGIN>\n<pay 1>\n<00>\n<quit>\n');
  });

  it('gives the successor what waits beneath the decoder, as it came', () => {
    const bytes = rateLimit({ bytesPerSecond: 40, burstMs: 0 });
    const session = scripted([filterChain([['codec', pipe(bytes, lines())]])]);
    session.link.receive('a\nb|c|d|e|');
    chainOf(session.channel).replace('codec', lines({ delimiter: '|' }));
    expect(session.messages).toEqual([...'abcde']);
  });
});

it('a first pipeline finishes its long answer, though the second has filled the queue', () => {
  const rows = (name) => Array.from({ length: 1000 }, (_, i) => `${name}${i}`);
  const protocol = switchProtocol(
    (next) =>
      pipe(
        lines(),
        respondMany(() => (next(), rows('old'))),
      ),
    pipe(lines(), transmit(rows('new'))),
  );
  const session = scripted([protocol], { highWaterMark: 100 });
  session.link.receive('go\n');
  expect(session.link.bytes.toString()).toBe(`${[...rows('old'), ...rows('new')].join('\n')}\n`);
});

describe('a filter may change its own chain', () => {
  const when = (type, change) =>
    defineFilter(({ channel }) => ({ event: (event) => event.type === type && change(chainOf(channel)) }));

  it.each(['created', 'opened'])('and leave it on %s', (type) => {
    const session = scripted([filterChain([['self', when(type, (chain) => chain.remove('self'))]])]);
    session.link.receive('a');
    expect([session.types, chainOf(session.channel).list()]).toEqual([['created', 'opened', 'messageReceived'], []]);
  });

  it('and add another behind itself', () => {
    const adder = when('created', (chain) => chain.addAfter('self', 'codec', lines()));
    const session = scripted([
      filterChain([
        ['self', adder],
        ['last', json()],
      ]),
    ]);
    session.link.receive('1\n');
    expect([session.messages, chainOf(session.channel).list()]).toEqual([[1], ['self', 'codec', 'last']]);
  });
});

it('a filter in a chain may subscribe again', () => {
  const fussy = tap(({ message }) => message === 'bad' && message.nope());
  const session = scripted([lines(), filterChain([['fussy', pipe(fussy, retry())]])]);
  session.link.receive('a\nbad\nb\n');
  expect([session.messages, session.channel.state]).toEqual([['a', 'b'], 'open']);
});

it('a filter that is added during a close is finished too', async () => {
  const handler = respond(async (line, channel) => {
    await turns(1);
    chainOf(channel).addFirst('zip', compress());
    return line;
  });
  const session = scripted([filterChain([['codec', lines()]]), handler]);
  session.link.receive('a\n');
  session.channel.close();
  await session.event('closed');
  expect(zlib.inflateSync(session.link.bytes).toString()).toBe('a\n');
});

describe('TLS inside a chain', () => {
  const describeLink = respond((line, { tls }) => `${line} ${tls?.protocol}`);
  const ask = async (session, line) => (await createClient(session.pipe(lines())).request(line)).toString();

  it('is seen above it', async () => {
    const server = await listen((session) =>
      session.pipe(filterChain([['tls', secure(localhost)]]), lines(), describeLink),
    );
    expect(await ask(connectTcp({ ...server.address, tls: { ca } }), 'hi')).toBe('hi TLSv1.3');
    expect(server.sessions[0].types).toEqual(['created', 'opened', 'secured', 'messageReceived']);
    expect(server.sessions[0].channel.stats.bytesRead).toBe(3);
  });

  it.each([
    ['added to it', [], (channel) => chainOf(channel).addFirst('tls', secure(localhost))],
    ['started from above it', [['tls', secure({ ...localhost, start: 'manual' })]], startTls],
  ])('can be %s, and answers a peer that has half-closed', async (_, filters, upgrade) => {
    const handler = respond(async (line, channel) => {
      if (line !== 'STARTTLS') return turns().then(() => `${line} ${channel.tls?.protocol}`);
      channel.write('GO');
      upgrade(channel);
      expect(channel).toMatchObject({ state: 'open', stats: { bytesRead: 9, messagesRead: 1, messagesWritten: 1 } });
    });
    const server = await listen((session) => session.pipe(filterChain(filters), lines(), handler));
    const clear = await dial(server.port, { allowHalfOpen: true });
    clear.socket.write('STARTTLS\n');
    await until(() => clear.text === 'GO\n');
    const secured = watch(connectTls({ socket: clear.socket, ca, host: 'localhost' }));
    secured.socket.end('hi\n');
    const closed = await server.sessions[0].event('closed');
    await secured.closed;
    expect([secured.text, closed.error]).toEqual(['hi TLSv1.3\n', undefined]);
    expect(server.sessions[0].types.filter((type) => /opened|secured/.test(type))).toEqual(['opened', 'secured']);
  });
});
