import { SessionGroup, lines, respond } from 'rxwire';
import { coded, dial, listen, until } from '../support/harness';
import { scripted } from '../support/scripted';

it.each(['queue', 'drop', 'latest', 'abort'])(
  'with overflow %s, one member that never reads costs the others nothing',
  async (overflow) => {
    const onSlow = jest.fn();
    const group = new SessionGroup({ overflow, onSlow });
    const server = await listen((session) => session.pipe(group.join()), { maxQueuedBytes: 1_000_000 });
    const peers = [];
    for (let i = 0; i < 10; i++) peers.push(await dial(server.port));
    await until(() => group.size === 10);
    const [stalled, ...readers] = peers;
    stalled.socket.pause();
    const block = new Uint8Array(60_000);
    const slow = server.sessions[0].channel;
    let most = 0;
    for (let i = 1; i <= 250; i++) {
      group.broadcast(block);
      most = Math.max(most, slow.queuedBytes);
      await until(() => readers.every(({ size }) => size === i * block.length));
    }
    const survives = overflow === 'drop' || overflow === 'latest';
    expect(most).toBeLessThan(overflow === 'queue' ? 1_060_001 : 200_000);
    expect(onSlow).toHaveBeenLastCalledWith(slow, overflow);
    expect([group.size, group.stats.droppedMessages > 0]).toEqual([survives ? 10 : 9, survives]);
    expect(server.sessions[0].all('closed')[0]?.error).toEqual(survives ? undefined : coded('WRITE_OVERFLOW'));
  },
);

it('leaves out a sender, sums statistics, and closes all with the latest value sent', async () => {
  const group = new SessionGroup({ overflow: 'latest' });
  const [a, b] = [scripted([lines(), group.join()]), scripted([lines(), group.join()], { highWaterMark: 1 })];
  b.link.stalled = true;
  group.broadcast('1', { except: a.channel });
  group.broadcast('2');
  group.broadcast('3');
  const closed = group.closeAll();
  b.link.drain();
  await closed;
  expect([a.link.bytes.toString(), b.link.bytes.toString()]).toEqual(['2\n3\n', '1\n3\n']);
  expect([group.size, group.stats.messagesWritten, group.stats.droppedMessages]).toEqual([0, 4, 1]);
});

it('still writes to the others when one encoder refuses', () => {
  const group = new SessionGroup();
  const [strict, lax] = [scripted([lines()]), scripted()];
  for (const { channel } of [strict, lax]) group.add(channel);
  expect(() => group.broadcast('a\nb')).toThrow(coded('UNENCODABLE'));
  expect(lax.link.bytes.toString()).toBe('a\nb');
  lax.channel.abort();
  expect([...group]).toEqual([strict.channel]);
});

it('counts a member that leaves and returns once', () => {
  const group = new SessionGroup();
  const session = scripted([lines(), respond((line, channel) => void group[line](channel))]);
  session.link.receive('add\ndelete\n'.repeat(10));
  expect(group.stats).toMatchObject({ messagesRead: 20, bytesRead: 110 });
});
