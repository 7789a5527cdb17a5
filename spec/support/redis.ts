import { freePort, scratchFolder } from './harness';
import { start } from './processes';

/** A redis-server of our own, which keeps its data across `kill` and `restart` unless told to forget. */
export async function startRedis() {
  const port = await freePort();
  let folder = scratchFolder();
  let program;
  const redis = {
    port,
    url: `redis://127.0.0.1:${port}`,
    kill: () => program.kill(),
    signal: (name) => program.child.kill(name),
    async restart({ forget = false } = {}) {
      if (forget) folder = scratchFolder();
      program = start('redis-server', [
        '--bind',
        '127.0.0.1',
        '--port',
        port,
        '--dir',
        folder,
        '--save',
        '',
        '--appendonly',
        'yes',
      ]);
      await program.printed(/Ready to accept/);
    },
  };
  await redis.restart();
  return redis;
}
