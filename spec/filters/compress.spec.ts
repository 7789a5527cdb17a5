import { randomBytes } from 'node:crypto';
import zlib from 'node:zlib';
import { pipe, tap } from 'rxjs';
import { lines, respond } from 'rxwire';
import { compress } from 'rxwire/node';
import { coded, dial, listen, turns, until } from '../support/harness';
import { scripted } from '../support/scripted';

it.each([
  ['deflate', zlib.createDeflate, zlib.createInflate],
  ['deflate-raw', zlib.createDeflateRaw, zlib.createInflateRaw],
  ['gzip', zlib.createGzip, zlib.createGunzip],
])('talks %s with a plain zlib peer, reply by reply, and finishes its stream', async (format, deflating, inflating) => {
  const server = await listen((session) =>
    session.pipe(
      compress({ format }),
      lines(),
      respond((line) => `+${line}`),
    ),
  );
  const { socket } = await dial(server.port);
  const out = deflating({ flush: zlib.constants.Z_SYNC_FLUSH });
  out.pipe(socket);
  let text = '';
  const replies = socket.pipe(inflating()).on('data', (chunk) => (text += chunk));
  out.write('one\n');
  await until(() => text === '+one\n');
  const long = randomBytes(300_000).toString('hex');
  out.end(`${long}\n`);
  await until(() => replies.readableEnded);
  expect(text).toBe(`+one\n+${long}\n`);
  expect((await server.sessions[0].event('closed')).error).toBeUndefined();
});

it.each([
  [
    'a stream that is flushed but not finished',
    zlib.deflateSync('a\n', { finishFlush: zlib.constants.Z_SYNC_FLUSH }),
    undefined,
  ],
  ['a stream that is cut short', zlib.deflateSync('a\n').subarray(0, -2), 'TRUNCATED'],
  ['bytes after the end', Buffer.concat([zlib.deflateSync('a\n'), Buffer.from('junk')]), 'MALFORMED'],
])('delivers %s, and then says what was wrong', async (_, wire, code) => {
  for (const chunks of [[wire], Array.from(wire, (byte) => [byte])]) {
    const session = scripted([compress(), lines()]);
    session.link.receive(...chunks);
    session.link.finish();
    expect([(await session.event('closed')).error?.code, session.messages]).toEqual([code, ['a']]);
  }
});

it('rejects input that is not compressed', async () => {
  const session = scripted([compress()]);
  session.link.receive('plain text');
  expect(await until(() => session.error)).toEqual(coded('MALFORMED', /format/));
});

it('expands a bomb only as fast as it is taken, and only up to the limit', async () => {
  let release;
  const holdFirst = tap(({ type, channel }) => type === 'messageReceived' && (release ??= channel.hold('reads')));
  const session = scripted([compress({ maxRatio: 10, freeBytes: 1_000_000 }), holdFirst]);
  session.link.receive(zlib.deflateSync(Buffer.alloc(20_000_000)));
  await session.received(1);
  await turns(100);
  expect(session.messages).toHaveLength(1);
  release();
  expect(await until(() => session.error)).toEqual(coded('EXPANSION_LIMIT', /maxRatio/));
  expect(session.text.length).toBeLessThan(1_300_000);
});

it('counts what waits inside it, and sends that after an unsubscription', async () => {
  const session = scripted([pipe(compress(), lines())]);
  expect([session.channel.write('x'.repeat(99_999)), session.channel.queuedBytes]).toEqual([false, 100_000]);
  session.subscription.unsubscribe();
  await until(() => session.link.ended);
  expect(zlib.inflateSync(session.link.bytes).length).toBe(100_000);
});

it.each([
  ['an abort', ({ channel }) => channel.abort()],
  ['a peer that leaves', ({ link }) => link.fail(undefined)],
])('counts what %s leaves unsent as it was written', async (_, end) => {
  const session = scripted([compress()]);
  for (let i = 0; i < 100; i++) session.channel.write('ab');
  expect(session.channel.queuedBytes).toBe(200);
  end(session);
  expect((await session.event('closed')).unsentBytes).toBe(200);
});

it('writes a whole stream even if nothing was written', async () => {
  const session = scripted([compress({ format: 'gzip' })]);
  session.channel.close();
  await session.event('closed');
  expect(zlib.gunzipSync(session.link.bytes)).toHaveLength(0);
});
