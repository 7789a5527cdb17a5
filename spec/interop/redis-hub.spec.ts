import { routeBuilder } from 'rxwire/gateway';
import { redisHub } from 'rxwire/redis';
import { clientOf, collect, serveRoutes, valuesOf } from '../support/gateway';
import { afterTest, coded, freePort, until } from '../support/harness';
import { describeHub } from '../support/hub-contract';
import { start } from '../support/processes';
import { cli, hubOn, startRedis } from '../support/redis';

describeHub('Redis', async (options) => {
  const redis = await startRedis();
  return [await hubOn(redis, options), await hubOn(redis, options)];
});

it('uses two connections for any number of topics and subscribers, and frees its subscriptions', async () => {
  const redis = await startRedis();
  const hub = await hubOn(redis);
  const logs = Array.from({ length: 300 }, (_, i) => collect(hub.subscribe(`t${i % 100}`)));
  await Promise.all(Array.from({ length: 100 }, (_, i) => hub.publish(`t${i}`, i)));
  await until(() => logs.every(({ values }) => values.length === 1));
  expect(await cli(redis, 'info', 'clients')).toMatch(/connected_clients:3\b/);
  logs.forEach(({ subscription }) => subscription.unsubscribe());
  const again = collect(hub.subscribe('t0'));
  await until(async () => (await cli(redis, 'pubsub', 'channels')) === 'rxwire:t0');
  await hub.publish('t0', 'again');
  await until(() => again.values.length === 1);
});

it('reads and writes entries in format 1, and refuses others', async () => {
  const redis = await startRedis();
  const hub = await hubOn(redis);
  await cli(redis, 'xadd', 'rxwire:t', '5-0', 'v', 1, 'p', '0-0');
  await cli(redis, 'xadd', 'rxwire:t', '6-0', 'v', 1, 'p', '5-0', 'd', '{"a":1}');
  const id = await hub.publish('t', [2]);
  expect((await cli(redis, 'xrange', 'rxwire:t', id, id)).split('\n')).toEqual([id, 'v', '1', 'p', '6-0', 'd', '[2]']);
  const log = collect(hub.subscribe('t', { after: '5-0' }));
  await until(() => log.values.length === 2);
  expect(valuesOf(log.values)).toEqual([{ a: 1 }, [2]]);
  await cli(redis, 'xadd', 'rxwire:t', '*', 'v', 3);
  await hub.publish('t', 3);
  expect(await until(() => log.error)).toEqual(coded('UNSUPPORTED_VERSION'));
});

it('says so when Redis is not there', async () => {
  await expect(redisHub({ url: `redis://127.0.0.1:${await freePort()}` })).rejects.toEqual(
    coded('HUB_UNAVAILABLE', /ECONNREFUSED/),
  );
});

it('gives a client no duplicate and no silent gap when a node is killed and Redis restarts', async () => {
  const redis = await startRedis();
  const NODE = `const { serve } = require('rxwire'), { gateway, routeBuilder } = require('rxwire/gateway');
    require('rxwire/redis').redisHub({ url: process.argv[1] }).then((hub) =>
      require('rxwire/node').acceptWebSocket({ port: 0, onListening: ({ address }) => console.log('port ' + address.port) })
        .pipe(serve(gateway({ numbers: routeBuilder().topic({ hub, handle: () => 'numbers' }) }))).subscribe());`;
  const nodes = [0, 1].map(() => start(process.execPath, ['-e', NODE, redis.url]));
  const ports = await Promise.all(nodes.map(async (node) => (await node.printed(/port (\d+)/))[1]));
  const hub = await hubOn(redis);
  let attempts = 0;
  const log = collect(
    clientOf(() => ports[attempts++ % 2]).stream('numbers', undefined, { after: await hub.publish('numbers', 0) }),
  );

  // A number whose publish failed may or may not have been stored, so it is never used again.
  const stored = [];
  let next = 1,
    publishing = true;
  afterTest(() => (publishing = false));
  const publisher = until(async () => {
    const number = next++;
    await hub.publish('numbers', number).then(
      () => stored.push(number),
      (error) => expect(error).toEqual(coded('HUB_UNAVAILABLE')),
    );
    return !publishing;
  }, 60_000);
  const progress = async () => {
    const target = stored.length + 50;
    await until(() => stored.length >= target && log.values.at(-1)?.value >= stored[target - 1]);
  };

  await progress();
  await nodes[0].kill();
  await progress();
  expect(valuesOf(log.values)).toEqual(log.values.map((_, i) => i + 1));
  await redis.kill();
  await redis.restart();
  await progress();
  expect(valuesOf(log.values)).not.toContain('gap');
  await redis.kill();
  await redis.restart({ forget: true });
  await progress();
  publishing = false;
  await publisher;
  await until(() => log.values.at(-1).value === stored.at(-1));

  const seen = valuesOf(log.values);
  const numbers = seen.filter((value) => value !== 'gap');
  expect(numbers).toEqual([...new Set(numbers)].sort((a, b) => a - b));
  expect(seen.filter((value) => value === 'gap')).toHaveLength(1);
  const [beforeGap, afterGap] = [seen[seen.indexOf('gap') - 1], seen[seen.indexOf('gap') + 1]];
  expect(stored.filter((number) => !numbers.includes(number) && (number < beforeGap || number > afterGap))).toEqual([]);
}, 90_000);

it('gives up on a Redis that is frozen, and goes on when it thaws', async () => {
  const redis = await startRedis();
  const errors = [];
  const [hub, other] = await Promise.all(
    [0, 1].map(() => hubOn(redis, { timeoutMs: 1000, onError: (error) => errors.push(error) })),
  );
  const log = collect(hub.subscribe('t'));
  await hub.publish('t', 'before');
  redis.signal('SIGSTOP');
  await expect(hub.publish('other', 1)).rejects.toEqual(coded('HUB_UNAVAILABLE'));
  await other.close();
  expect(errors).toContainEqual(coded('HUB_UNAVAILABLE', /timeoutMs/));
  redis.signal('SIGCONT');
  await until(() => hub.publish('t', 'after').catch(() => false));
  await until(() => log.values.length === 2);
  expect(valuesOf(log.values)).toEqual(['before', 'after']);
});

it.each([
  [['config', 'set', 'min-replicas-to-write', 1], ['config', 'set', 'min-replicas-to-write', 0], /NOREPLICAS/],
  [['replicaof', '127.0.0.1', 0], ['replicaof', 'no', 'one'], /READONLY/],
])(
  'reports a Redis that refuses writes after %j, and gives a gap to who subscribed meanwhile',
  async (harm, cure, cause) => {
    const redis = await startRedis();
    const errors = [];
    const hub = await hubOn(redis, { onError: ({ message }) => errors.push(message) });
    await cli(redis, ...harm);
    const log = collect(hub.subscribe('t'));
    expect(await until(() => errors[0])).toMatch(cause);
    await cli(redis, ...cure);
    await until(() => log.values.length === 1);
    await hub.publish('t', 1);
    await until(() => log.values.length === 2);
    expect(valuesOf(log.values)).toEqual(['gap', 1]);
  },
);

it('reads little more than a client catches up on', async () => {
  const redis = await startRedis();
  const hub = await hubOn(redis);
  const after = await hub.publish('t', '');
  for (let i = 0; i < 100; i++) await hub.publish('t', 'x'.repeat(100_000));
  const { port } = await serveRoutes({ t: routeBuilder().topic({ hub, handle: () => 't' }) });
  const log = collect(clientOf(port).stream('t', undefined, { after }));
  await until(() => log.values.length === 100);
  expect(Number(/total_net_output_bytes:(\d+)/.exec(await cli(redis, 'info', 'stats'))[1])).toBeLessThan(20e6);
});
