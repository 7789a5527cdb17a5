import { redisClient } from '../../examples/resp/client';
import { afterTest, coded, until } from '../support/harness';
import { startTypeScript } from '../support/processes';
import { startRedis } from '../support/redis';

it('the RESP client pipelines, and survives redis-server being killed and restarted', async () => {
  const redis = await startRedis();
  const client = redisClient(redis.port, { minDelayMs: 10, maxDelayMs: 50 });
  afterTest(() => client.close());
  const count = (n) => Promise.all(Array.from({ length: n }, () => client.request(['INCR', 'n'])));
  expect(await count(5000)).toEqual(Array.from({ length: 5000 }, (_, i) => i + 1));

  const blocked = client.request(['BLPOP', 'nothing', '0']).catch((error) => error);
  const repeatable = client.request(['GET', 'n'], { resend: true });
  await redis.kill();
  expect(await blocked).toEqual(coded('CLOSED'));
  await until(() => client.state === 'connecting');
  const offline = count(3);
  await redis.restart();
  expect([await repeatable, await offline]).toEqual(['5000', [5001, 5002, 5003]]);

  const once = startTypeScript('examples/resp/client.ts', { PORT: `${redis.port}` }, ['ECHO', 'é']);
  expect([await once.exited, once.output]).toEqual([0, '"é"\n']);
});
