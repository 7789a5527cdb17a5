// What the system's buffers still hold when a link ends abruptly.
import { dial, listen, turns, until } from '../../support/harness';

/** A session whose peer does not read. */
async function unread() {
  const server = await listen(undefined, { holdReadsWhileUnwritable: false });
  const peer = await dial(server.port);
  peer.socket.pause();
  const session = await server.session(0);
  await session.event('opened');
  return { peer, session, channel: session.channel };
}

it.each(['too large', ''])('a reset during a blocked write is ECONNRESET, behind the words %j', async (words) => {
  const { peer, session, channel } = await unread();
  // Until the system takes no more.
  await until(async () => {
    if (channel.queuedBytes === 0) channel.write(new Uint8Array(2_000_000));
    const { queuedBytes } = channel;
    await turns();
    return channel.queuedBytes === queuedBytes;
  });
  if (words) peer.socket.write(words);
  peer.socket.resetAndDestroy();
  const { error } = await session.event('closed');
  expect([session.text, error.code]).toEqual([words, 'ECONNRESET']);
});

it('an abort after the output has ended does not cut it short', async () => {
  const { peer, session, channel } = await unread();
  // More than the peer's buffer takes, and less than ours.
  channel.write(new Uint8Array(600_000));
  channel.end();
  await until(() => channel.stats.bytesWritten === 600_000);
  channel.abort();
  expect((await session.event('closed')).unsentBytes).toBe(0);
  peer.socket.resume();
  await peer.closed;
  expect(peer.size).toBe(600_000);
});
