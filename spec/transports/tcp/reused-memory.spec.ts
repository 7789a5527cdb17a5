// Reads go to memory that is used again wherever nobody can tell, and nowhere else.
import { createHash } from 'node:crypto';
import { createServer } from 'node:net';
import { connect as connectTls } from 'node:tls';
import fc from 'fast-check';
import { identity, pipe, share, tap } from 'rxjs';
import * as wire from 'rxwire';
import { bridge, defineFilter, detectIdle, lengthPrefixed, lines, respond, serve } from 'rxwire';
import { acceptTcp, connectTcp } from 'rxwire/node';
import { delay } from 'rxwire/operators';
import { Slab } from '../../../src/bytes/slab';
import { factsOf } from '../../../src/session/control';
import { SessionCore } from '../../../src/session/core';
import { StreamTransport } from '../../../src/transports/stream/stream-transport';
import { SocketTransport } from '../../../src/transports/tcp/socket-transport';
import { ca, localhost } from '../../support/certificates';
import { afterTest, bind, dial, listen, listening, turns, until, watch } from '../../support/harness';
import { checkAsync } from '../../support/properties';

/** Bytes that differ at every place and for every seed, and are letters. */
function pattern(size, seed) {
  const bytes = createHash('shake128', { outputLength: size }).update(`${seed}`).digest();
  for (let i = 0; i < size; i++) bytes[i] = 97 + (bytes[i] & 15);
  return bytes;
}
const digest = (parts) => parts.reduce((hash, part) => hash.update(part), createHash('md5')).digest('hex');
const framed = (body) => Buffer.concat([Buffer.from(body.length.toString(16).padStart(8, '0'), 'hex'), body]);
const soon = (value) => new Promise((resolve) => setImmediate(resolve, value));

/** A server whose events nobody looks at. */
async function unwatched(protocol, options = {}) {
  const { service, port } = await bind(acceptTcp, serve(protocol), { port: 0, ...options });
  return { port, channel: () => until(() => service.channels.find(({ state }) => state === 'open')) };
}
const echoServer = () => listening(createServer({ allowHalfOpen: true }, (socket) => socket.pipe(socket)));

/** How many different slabs have been taken, and how often. */
function countSlabs() {
  const spy = jest.spyOn(Slab, 'take');
  afterTest(() => spy.mockRestore());
  return () => ({ different: new Set(spy.mock.results.map(({ value }) => value)).size, taken: spy.mock.calls.length });
}

it.each([
  ['lines', true, () => lines()],
  ['ndjson behind detectIdle', true, () => pipe(detectIdle({ bothMs: 1e6 }), wire.ndjson())],
  ['text', true, () => wire.text()],
  ['lines in a chain', true, () => wire.filterChain([['codec', lines()]])],
  ['a lending framer', true, () => lengthPrefixed({ lend: true })],
  ['any other framer', false, () => lengthPrefixed()],
  ['respond', false, () => respond(identity)],
  [
    'lines behind a stock operator',
    false,
    () =>
      pipe(
        tap(() => undefined),
        lines(),
      ),
  ],
  ['lines behind one of ours', false, () => pipe(delay(0), lines())],
  ['lines behind share', false, () => pipe(share(), lines())],
  [
    "lines behind a user's filter",
    false,
    () =>
      pipe(
        defineFilter(() => ({ event() {} })),
        lines(),
      ),
  ],
])('whether %s borrows: %s', async (_, borrows, protocol) => {
  const server = await unwatched(protocol());
  await dial(server.port);
  const channel = await server.channel();
  await turns(5);
  expect(factsOf(channel).borrows).toBe(borrows);
});

it('what a user sees beneath a text decoder is never overwritten', async () => {
  const seen = [];
  const look = ({ type, message }) => void (type === 'messageReceived' && seen.push(message));
  for (const observer of [tap(look), defineFilter(() => ({ event: look }))]) {
    const peer = await dial(
      (
        await unwatched(
          pipe(
            observer,
            lines(),
            respond(() => 'ok'),
          ),
        )
      ).port,
    );
    const sent = [3, 5000, 300_000, 3, 300_000].map((size, i) => `${pattern(size, i)}\n`);
    for (const [i, line] of sent.entries()) await until((peer.socket.write(line), () => peer.size === 3 * (i + 1)));
    expect(digest(seen.splice(0))).toBe(digest(sent));
  }
});

it('the bytes behind a switch of protocol stay as they are, and are Buffers', async () => {
  const first = (next) =>
    pipe(
      lines(),
      respond(() => void next()),
    );
  const server = await listen(
    wire.switchProtocol(
      first,
      wire.defineFilter(() => ({})),
    ),
  );
  const [one, other] = [await dial(server.port), await dial(server.port)];
  one.socket.write('go\nraw bytes');
  const [, rest] = await (await server.session(0)).received(2);
  other.socket.write('xxxxxxxxxxxxxxxx\n');
  await (await server.session(1)).received(1);
  expect([Buffer.isBuffer(rest), `${rest}`]).toEqual([true, 'raw bytes']);
});

it.each([
  ['lines', (body) => `${body}\n`, () => pipe(lines(), respond(identity))],
  ['lines with a slow handler', (body) => `${body}\n`, () => pipe(lines(), respond(soon))],
  ['lent frames', framed, () => pipe(lengthPrefixed({ lend: true }), respond(identity))],
  [
    'lent frames with a slow handler',
    framed,
    () => pipe(lengthPrefixed({ lend: true }), respond(soon, { concurrency: 3 })),
  ],
  [
    'lent frames behind delay',
    framed,
    () => pipe(lengthPrefixed({ lend: true }), wire.inbound(delay(0)), respond(identity)),
  ],
  ['a bridge', identity, (port) => bridge(connectTcp({ port }))],
  ['a bridge into a slow filter', identity, (port) => bridge(connectTcp({ port }).pipe(wire.outbound(delay(0))))],
])('%s come back whole to several peers, some of whom read late', async (_, encode, protocol) => {
  const { port } = await unwatched(protocol(await echoServer()));
  const size = fc.oneof(fc.integer({ min: 1, max: 9000 }), fc.constantFrom(16_380, 65_532, 65_536, 200_000, 700_000));
  const script = fc.record({
    sizes: fc.array(size, { minLength: 4, maxLength: 12 }),
    piece: fc.constantFrom(7001, 1e6),
    late: fc.boolean(),
  });
  let seed = 0;
  await checkAsync(2, fc.array(script, { minLength: 3, maxLength: 3 }), async (scripts) => {
    const talk = async ({ sizes, piece, late }) => {
      const sent = Buffer.concat(sizes.map((each) => Buffer.from(encode(pattern(each, seed++)))));
      const peer = await dial(port);
      if (late) peer.socket.pause();
      for (let at = 0; at < sent.length; at += piece) await soon(peer.socket.write(sent.subarray(at, at + piece)));
      peer.socket.resume();
      await until(() => peer.size >= sent.length);
      expect(digest([peer.bytes])).toBe(digest([sent]));
    };
    await Promise.all(scripts.map(talk));
  });
});

describe('20 MB', () => {
  const sent = Buffer.concat(Array.from({ length: 200 }, (_, i) => framed(Buffer.alloc(100_000, pattern(999, i)))));
  async function send(port, stall) {
    const peer = await dial(port);
    peer.socket.pause().write(sent);
    await stall?.();
    peer.socket.resume();
    await until(() => peer.size === sent.length);
    expect(peer.bytes.equals(sent)).toBe(true);
  }

  it.each([
    ['lent frames', () => pipe(lengthPrefixed({ lend: true }), respond(identity))],
    ['lent frames with a slow handler', () => pipe(lengthPrefixed({ lend: true }), respond(soon))],
    ['a bridge', (port) => bridge(connectTcp({ port }))],
  ])('through %s take a few slabs, and bound the queue while the peer does not read', async (_, protocol) => {
    const server = await unwatched(protocol(await echoServer()));
    const count = countSlabs();
    await send(server.port, async () => {
      const channel = await server.channel();
      await until(() => !channel.writable);
      await turns();
      expect(channel.queuedBytes).toBeLessThan((64 + 2 * 512) * 1024);
    });
    expect(count().taken).toBeGreaterThan(20);
    expect(count().different).toBeLessThan(12);
  });

  it('through a bridge stay whole for a subscriber who keeps them', async () => {
    const server = await listen(bridge(connectTcp({ port: await echoServer() })));
    await send(server.port);
    expect(Buffer.concat(server.sessions[0].messages).equals(sent)).toBe(true);
  });

  it("through a bridge stay whole for a user's filter on the other side", async () => {
    const seen = [];
    const spy = defineFilter((context) => ({ write: (bytes) => context.write(seen[seen.push(bytes) - 1]) }));
    await send((await unwatched(bridge(connectTcp({ port: await echoServer() }).pipe(spy)))).port);
    expect([Buffer.concat(seen).equals(sent), seen.every(Buffer.isBuffer)]).toEqual([true, true]);
  });

  it('of frames that are not lent stay whole beside a session that lends', async () => {
    const lending = await unwatched(pipe(lengthPrefixed({ lend: true }), respond(identity)));
    const owning = await listen(pipe(lengthPrefixed(), respond(identity)));
    await Promise.all([send(lending.port), send(owning.port)]);
    expect(Buffer.concat(owning.sessions[0].messages.map(framed)).equals(sent)).toBe(true);
  });
});

it('a lent frame is one batch, which a slow peer is not asked to take in one write timeout', async () => {
  const sizesGivenTo = ({ prototype }) => {
    const spy = jest.spyOn(prototype, 'write');
    afterTest(() => spy.mockRestore());
    return () => spy.mock.calls.map(([batch]) => batch.reduce((size, { length }) => size + length, 0));
  };
  const [batches, parts] = [SocketTransport, StreamTransport].map(sizesGivenTo);
  const progress = jest.spyOn(SessionCore.prototype, 'progressed');
  afterTest(() => progress.mockRestore());
  const { port } = await unwatched(pipe(lengthPrefixed({ lend: true }), respond(identity)), { tls: localhost });
  const sent = framed(pattern(600 * 1024, 0));
  const peer = watch(connectTls({ host: '127.0.0.1', port, ca }));
  peer.socket.write(sent);
  await until(() => peer.size === sent.length);
  expect(peer.bytes.equals(sent)).toBe(true);
  expect([batches(), parts()]).toEqual([[sent.length], [4, 256 * 1024, 256 * 1024, 88 * 1024]]);
  expect(progress.mock.calls).toEqual([['writes'], ['writes'], ['writes']]);
});

it('reading goes on when the memory of a chunk has been transferred', async () => {
  const moved = [];
  const move = (chunk) => {
    // A small chunk may lie in Node's pool, which can't be transferred.
    moved.push(chunk.length < Buffer.poolSize / 2 ? chunk : structuredClone(chunk, { transfer: [chunk.buffer] }));
  };
  const peer = await dial((await unwatched(respond(move))).port);
  const sent = [0, 1, 2].map((seed) => pattern(100_000, seed));
  for (const [i, bytes] of sent.entries()) {
    peer.socket.write(bytes);
    await until(() => moved.reduce((size, { length }) => size + length, 0) === 100_000 * (i + 1));
  }
  expect(digest(moved)).toBe(digest(sent));
});

it('a frame that is written after its loan does not put its memory in two places', () => {
  const slab = Slab.take();
  const bytes = slab.cut(10);
  slab.release();
  Slab.of(bytes)?.use().release();
  expect(Slab.take()).not.toBe(Slab.take());
});
