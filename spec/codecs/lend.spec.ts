// Lent frames in the test kit, which overwrites each the moment its loan ends.
import { deflateSync } from 'node:zlib';
import { concatMap as stockConcatMap, firstValueFrom, identity, map, of, pipe, tap, timer, toArray } from 'rxjs';
import * as wire from 'rxwire';
import { createClient, eachMessage, fixedLength, inbound, messages, respond, respondMany, transmit } from 'rxwire';
import { routeBuilder } from 'rxwire/gateway';
import { compress, toDuplex } from 'rxwire/node';
import { bufferTime, concatMap, delay, mapAsync, mergeMap } from 'rxwire/operators';
import { marbleSession, runMarbles, verifyCodec, virtualPair } from 'rxwire/testing';
import { linked } from '../support/gateway';
import { coded, hex, record, turns, unhex, until } from '../support/harness';

const textOf = (bytes) => Buffer.from(bytes).toString('latin1');
const SPOILT = '\xdb'.repeat(4);
const lent = () => fixedLength({ length: 4, lend: true });
const later = (value) => firstValueFrom(timer(1).pipe(map(() => value)));

/** A server on a virtual link in real time, whose client sends three frames in one chunk. */
function feed(pipeline, { text = 'aaaabbbbcccc', framer = lent() } = {}) {
  const { client, server } = virtualPair();
  const peer = record(client.pipe(transmit([text])));
  return { peer, session: server.pipe(framer, pipeline) };
}

describe.each([
  ['lengthPrefixed', { size: 1 }, '02 4142 01 43'],
  ['delimited', { delimiter: '|' }, '4142 7c 43 7c'],
  ['enclosed', { start: '<', end: '>' }, '3c 4142 3e 3c 43 3e'],
  ['octetCounted', {}, '3220 4142 3120 43'],
  ['contentLength', {}, hex('Content-Length: 2\r\n\r\nABContent-Length: 1\r\n\r\nC')],
  ['slip', {}, 'c0 4142 c0 43 c0'],
  ['cobs', {}, '03 4142 00 02 43 00'],
  ['hdlc', {}, '7e 4142 7e 43 7e'],
])('%s', (name, options, bytes) => {
  it.each([
    [true, ['\xdb\xdb', '\xdb']],
    [false, ['AB', 'C']],
  ])('with lend: %s', async (lend, afterwards) => {
    const [seen, kept] = [[], []];
    const handle = respond((frame) => void (seen.push(textOf(frame)), kept.push(frame)));
    record(feed(handle, { text: unhex(bytes), framer: wire[name]({ ...options, lend }) }).session);
    await until(() => seen.length === 2);
    expect([seen, kept.map(textOf)]).toEqual([['AB', 'C'], afterwards]);
  });

  it('passes verifyCodec with lend, and checks the option', () => {
    const expected = ['AB', 'C'].map((text) => Uint8Array.from(Buffer.from(text)));
    verifyCodec(wire[name]({ ...options, lend: true }), [{ wire: unhex(bytes), messages: expected }], {
      truncation: 'lenient',
    });
    expect(() => wire[name]({ ...options, lend: 'yes' })).toThrow(coded('INVALID_OPTION', /lend/));
  });
});

describe('a frame is valid when it is written', () => {
  const echo = respond(identity);
  const bySelf = () => tap(({ type, channel, message }) => type === 'messageReceived' && channel.write(message));
  it.each([
    ['by respond', () => echo],
    ['after an await', () => respond(later)],
    ['out of turn', () => respond((frame) => (frame[0] === 97 ? later(frame) : frame), { concurrency: 3 })],
    ['from an Observable', () => respond((frame) => timer(1).pipe(map(() => frame)))],
    [
      'from a generator',
      () =>
        respondMany(async function* (frame) {
          yield await later(frame);
        }),
    ],
    ['behind concatMap', () => pipe(concatMap(later), bySelf())],
    ['behind mergeMap', () => pipe(mergeMap(later), bySelf())],
    ['behind mapAsync', () => pipe(inbound(mapAsync(later, { concurrency: 2 })), echo)],
    ['behind delay', () => pipe(inbound(delay(1)), echo)],
    [
      'behind bufferTime, as a view inside an object',
      () =>
        pipe(
          inbound(
            pipe(
              map((frame) => ({ body: frame.subarray(0) })),
              bufferTime(1),
              stockConcatMap(identity),
            ),
          ),
          respond(({ body }) => body),
        ),
    ],
    ['behind parseWith', () => pipe(wire.parseWith(later), echo)],
    [
      'behind a limit on reads',
      () => pipe(wire.rateLimit({ messagesPerSecond: 500, burstMs: 0, direction: 'reads' }), echo),
    ],
    [
      'into a limit on writes',
      () =>
        pipe(
          wire.rateLimit({ messagesPerSecond: 500, burstMs: 0, direction: 'writes' }),
          respond(later, { concurrency: 3 }),
        ),
    ],
    ['into delay', () => pipe(wire.outbound(delay(1)), echo)],
    [
      'behind a second framer',
      () =>
        pipe(
          wire.codec(() => ({ decode: (input) => (input.length < 12 ? undefined : input.read(12)) })),
          respondMany((all) => [0, 4, 8].map((at) => all.subarray(at, at + 4))),
        ),
    ],
    [
      'behind a filter that emits twice into a hold',
      () =>
        pipe(
          wire.defineFilter((context) => ({
            message: (frame) => [0, 2].forEach((at) => context.emit(frame.subarray(at, at + 2))),
          })),
          respond((half) => later(half).then(() => (half.byteOffset === 0 ? undefined : textOf(half).repeat(2)))),
        ),
    ],
  ])('%s', async (_, pipeline) => {
    const { peer, session } = feed(pipeline());
    record(session);
    await until(() => peer.text.length >= 12);
    expect(peer.text).toBe('aaaabbbbcccc');
  });
});

describe('what keeps a frame keeps it valid:', () => {
  const FRAMES = ['aaaa', 'bbbb', 'cccc'];

  it('eachMessage', async () => {
    const seen = [];
    for await (const { message } of eachMessage(feed(identity).session))
      if (seen.push(await later(message)) === 3) break;
    expect(seen.map(textOf)).toEqual(FRAMES);
  });

  it("a client's replies, and its requests", async () => {
    const { client, server } = virtualPair();
    record(server.pipe(lent(), respond(later)));
    const backend = createClient(client.pipe(lent()));
    const replies = [];
    record(feed(respond((frame) => void replies.push(backend.request(frame)))).session);
    await until(() => replies.length === 3);
    expect((await Promise.all(replies)).map(textOf)).toEqual(FRAMES);
    await backend.close();
  });

  it('toDuplex', async () => {
    const duplex = toDuplex(feed(identity).session);
    await until(() => duplex.readableLength > 0 || void duplex.read(0));
    let text = '';
    for await (const chunk of duplex) if ((text += textOf(chunk)).length === 12) break;
    expect(text).toBe(FRAMES.join(''));
  });

  it('reportSent', async () => {
    const log = record(feed(pipe(wire.reportSent(), respond(identity))).session);
    await until(() => log.all('messageSent').length === 3);
    expect(log.all('messageSent').map(({ message }) => textOf(message))).toEqual(FRAMES);
  });

  it('compress, which inflates on another thread', async () => {
    const zipped = deflateSync('hello, '.repeat(50));
    const framer = fixedLength({ length: 1, lend: true });
    const log = record(feed(compress(), { text: zipped, framer }).session);
    await until(() => log.text.length === 350 || log.all('exceptionCaught')[0]);
    expect(log.text).toBe('hello, '.repeat(50));
  });

  it('a bridge whose other side is not open yet, and a pipe behind it', async () => {
    const far = [];
    const server = wire
      .acceptPipe({ name: 'lend' })
      .pipe(wire.serve(messages()))
      .subscribe((frame) => far.push(frame));
    record(feed(wire.bridge(wire.connectPipe({ name: 'lend' }))).session);
    await until(() => far.length === 3);
    await turns();
    expect(far.map(textOf)).toEqual(FRAMES);
    server.unsubscribe();
  });

  it('a generator that is given up while it works', async () => {
    let goOn, seen;
    const handle = respondMany(async function* (frame, channel) {
      await new Promise((resolve) => (goOn = resolve));
      seen = textOf(frame);
      yield channel.id;
    });
    const { client, server } = virtualPair({ closeTimeoutMs: 20 });
    record(client.pipe(transmit(['aaaa'], { whenDone: 'end' })));
    await record(server.pipe(lent(), handle)).event('closed');
    goOn();
    expect(await until(() => seen)).toBe('aaaa');
  });

  it('an upload that its handler does not await', async () => {
    const uploaded = [];
    const store = routeBuilder().upload({
      async handle(_, { body }) {
        for await (const chunk of body) uploaded.push(textOf(chunk));
      },
    });
    const { client } = linked({ store });
    record(feed(respond((frame) => void wire.upload(client, 'store', { body: frame }))).session);
    await until(() => uploaded.length === 3);
    expect(uploaded).toEqual(FRAMES);
    await turns();
  });

  it("a group's latest value", async () => {
    const group = new wire.SessionGroup({ overflow: 'latest' });
    const { client, server } = virtualPair();
    const listener = record(client);
    const member = record(server.pipe(group.join()));
    await member.event('opened');
    const release = member.channel.hold('writes');
    member.channel.write(new Uint8Array(70_000));
    const log = record(feed(respond((frame) => group.broadcast(frame))).session);
    await log.received(3);
    release();
    await until(() => listener.text.length === 70_004);
    expect(listener.text.slice(-4)).toBe('cccc');
  });
});

describe('misuse shows in a marble test:', () => {
  const input = { input: 'ab|', values: { a: 'aaaa', b: 'bbbb' }, encoding: 'latin1' };

  it('keeping a frame for the next, though that is echoed', () =>
    runMarbles((helpers) => {
      let last;
      const handle = (frame) => {
        const reply = last ?? frame;
        last = frame;
        return reply;
      };
      const session = marbleSession(helpers, { ...input, pipeline: pipe(lent(), respond(handle)) });
      session.expectWritten('ax', { a: 'aaaa', x: SPOILT });
      session.expectMessages('ab', input.values);
    }));

  it('waiting in a stock operator', () =>
    runMarbles((helpers) => {
      const pipeline = pipe(lent(), messages(), stockConcatMap(later));
      marbleSession(helpers, { ...input, input: 'a--b', pipeline }).expectMessages('-x--x', { x: SPOILT });
    }));

  it('but not a copy, or a view that is looked at in time', () =>
    runMarbles((helpers) => {
      const copies = pipe(
        lent(),
        messages(),
        map((frame) => frame.slice()),
        toArray(),
        stockConcatMap(identity),
      );
      marbleSession(helpers, { ...input, pipeline: copies }).expectMessages('--(ab)', input.values);
      const views = pipe(
        lent(),
        messages(),
        stockConcatMap((frame) => of({ head: [frame.subarray(0, 1)] })),
      );
      marbleSession(helpers, { ...input, input: 'a', pipeline: views }).expectMessages('x', {
        x: { head: [Uint8Array.of(97)] },
      });
    }));
});
