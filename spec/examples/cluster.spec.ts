import { dial, until } from '../support/harness';
import { startExample } from '../support/processes';

it('the cluster example spreads over its workers, and drains on SIGTERM', async () => {
  const example = await startExample('cluster.ts', { WORKERS: '2' });
  const peers = await Promise.all([0, 1, 2, 3].map(() => dial(example.port)));
  peers.forEach(({ socket }) => socket.write('it\n'));
  await until(() => peers.every(({ text }) => text.startsWith('working')));
  expect(await example.kill('SIGTERM')).toBe(0);
  await Promise.all(peers.map(({ closed }) => closed));
  expect(new Set(peers.map(({ text }) => /^working\n(\d+) did it\n$/.exec(text)[1])).size).toBe(2);
});
