import { run, startExample } from '../support/processes';
import { startRedis } from '../support/redis';

it('the ingest has stored all readings of twenty devices in Redis, each in order, when their links close', async () => {
  const redis = await startRedis();
  const { port } = await startExample('ingest/main.ts', { REDIS_URL: redis.url });
  const values = Array.from({ length: 5000 }, (_, i) => i);
  const names = Array.from({ length: 20 }, (_, i) => `pump ${i}`);
  const send = (name) =>
    run('socat', ['-t', 60, '-', `TCP:127.0.0.1:${port}`], {
      input: `noise\n${values.map((value) => `${name},${value}\r\n`).join('')}`,
    });
  expect(await Promise.all(names.map(send))).toEqual(names.map(() => ({ code: 0, output: '' })));
  const { output } = await run('redis-cli', ['-p', redis.port, 'lrange', 'readings', 0, -1]);
  const rows = output.trim().split('\n').map(JSON.parse);
  const valuesOf = (name) => rows.filter(({ device }) => device === name).map(({ value }) => value);
  expect([rows.length, ...names.map(valuesOf)]).toEqual([100_000, ...names.map(() => values)]);
});
