import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { respond } from 'rxwire';
import { sendFile } from 'rxwire/native';
import { sentBy } from '../capture/steps';
import { dial, numbers, scratchFolder, until } from '../support/harness';
import { captureOf, inspected, viewerOf } from '../support/inspector';

it("the inspector's capture has a file that sendFile has sent", async () => {
  const [path, content] = [join(scratchFolder(), 'file'), numbers(30_000).join()];
  writeFileSync(path, content);
  const { url, port, service } = await inspected(
    respond(async (_, channel) => {
      channel.write('<');
      await sendFile(channel, path);
      return '>';
    }),
  );
  const viewer = await viewerOf(url);
  const peer = await dial(port);
  const { id } = await until(() => service.channels[0]);
  await viewer.view(id);
  peer.socket.write('?');
  await until(() => peer.size === content.length + 2);
  expect([peer.text, `${sentBy('server', await captureOf(url, id))}`]).toEqual([`<${content}>`, `<${content}>`]);
});
