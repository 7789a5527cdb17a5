import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { redisHub } from 'rxwire/redis';
import { afterTest, freePort, scratchFolder } from './harness';
import { run, start } from './processes';

/** A redis-server of our own, which keeps its data across `kill` and `restart` unless told to forget. */
export async function startRedis(flags = [], configuration = '') {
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
      const file = join(folder, 'redis.conf');
      const isSentinel = flags.includes('--sentinel');
      writeFileSync(
        file,
        configuration + (isSentinel ? '' : '\nsave ""\nappendonly yes\nrepl-diskless-sync-delay 0\n'),
      );
      program = start('redis-server', [file, '--bind', '127.0.0.1', '--port', port, '--dir', folder, ...flags]);
      await program.printed(/Ready to accept|Sentinel ID is/);
    },
  };
  await redis.restart();
  return redis;
}

export const cli = async ({ port }, ...args) => (await run('redis-cli', ['-p', port, ...args])).output.trim();

export async function hubOn({ url }, options = {}) {
  const hub = await redisHub({ url, ...options });
  afterTest(() => hub.close());
  return hub;
}
