import { gzipSync } from 'node:zlib';
import { dial } from '../support/harness';
import { startExample } from '../support/processes';

it('the worker pool answers a half-closed peer in order, though later lines are quicker', async () => {
  const { port } = await startExample('worker-pool/server.ts');
  const peer = await dial(port);
  const line = (samples) => `${gzipSync(JSON.stringify(samples)).toString('base64')}\n`;
  peer.socket.end(`${line(Array(500_000).fill(7))}nonsense\n${line([3, 9, 4])}`);
  await peer.closed;
  expect(peer.text.trim().split('\n').map(JSON.parse)).toEqual([
    { count: 500_000, peak: 7 },
    { error: expect.stringContaining('gzipped') },
    { count: 3, peak: 9 },
  ]);
});
