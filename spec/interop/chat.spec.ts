import { dial, until } from '../support/harness';
import { start, startExample } from '../support/processes';

describe('the chat example', () => {
  it('lets socat and telnet talk', async () => {
    const { port } = await startExample('chat.ts');
    const socat = start('socat', ['-', `TCP:127.0.0.1:${port}`]);
    await socat.printed(/guest1 joined/);
    const telnet = start('telnet', ['127.0.0.1', port]);
    await telnet.printed(/guest2 joined/);
    socat.child.stdin.write('héllo \x1b[2J😀\n');
    await telnet.printed(/<guest1> héllo \[2J😀/);
    telnet.child.stdin.write('hi there\n/quit\n');
    await socat.printed(/<guest2> hi there\n\* guest2 left/);
    socat.child.stdin.end();
    expect(await socat.exited).toBe(0);
  });

  it('drops a client that has stalled, and goes on for the others', async () => {
    const { port } = await startExample('chat.ts');
    (await dial(port)).socket.pause();
    const talker = await dial(port);
    let dropped = false;
    talker.socket.on('data', (chunk) => (dropped ||= chunk.includes('dropped')));
    const burst = `${'x'.repeat(3999)}\n`.repeat(50);
    for (let i = 1; i < 200 && !dropped; i++) {
      talker.socket.write(burst);
      await until(() => talker.size >= i * burst.length);
    }
    talker.socket.write('still here\n');
    await until(() => talker.text.endsWith('still here\n'));
    expect(talker.text).toContain('guest1 was dropped');
  });
});
