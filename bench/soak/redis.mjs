import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { scratch } from '../support.mjs';

/** Runs `work` beside a Redis of 16 MB on a Unix socket. `info` reads one of its figures. */
export async function withRedis(work) {
  const socket = join(scratch, 'redis.sock');
  const flags = ['--port', '0', '--unixsocket', socket, '--save', '', '--maxmemory', '16mb'];
  const redis = spawn('redis-server', flags, { stdio: ['ignore', 'pipe', 'inherit'] });
  const exited = once(redis, 'exit');
  try {
    const ready = new Promise((resolve) =>
      redis.stdout.on('data', (text) => /ready to accept/i.test(text) && resolve()),
    );
    await Promise.race([ready, exited.then(() => Promise.reject(new Error('redis-server has exited')))]);
    const info = (name) =>
      Number(new RegExp(`${name}[:=](\\d+)`).exec(execFileSync('redis-cli', ['-s', socket, 'info']))[1]);
    return await work({ url: `unix://${socket}`, info });
  } finally {
    redis.kill('SIGKILL');
    await exited;
  }
}
