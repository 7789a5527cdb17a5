// A hub among other tenants, without its rights, on links that fail, and with clients that cost too much.
import { once } from 'node:events';
import v8 from 'node:v8';
import { NEVER, concat, of, tap } from 'rxjs';
import { routeBuilder } from 'rxwire/gateway';
import { holdSource } from 'rxwire/operators';
import { redisHub } from 'rxwire/redis';
import { WebSocket } from 'ws';
import { z } from 'zod';
import { clientOf, collect, serveRoutes, valuesOf } from '../support/gateway';
import { afterTest, caught, coded, freePort, turns, until, warnings } from '../support/harness';
import { publishNumbers } from '../support/numbered';
import { start } from '../support/processes';
import { cli, hubOn, startRedis } from '../support/redis';
import { relay } from '../support/relay';

const route = routeBuilder();
const channelsOf = async (redis) => (await cli(redis, 'pubsub', 'channels')).split('\n').filter(Boolean);
const isForNotices = ({ sent }) => /subscribe/i.test(sent);

it('is subscribed after leaving and rejoining at any pace', async () => {
  const redis = await startRedis();
  const hub = await hubOn(redis);
  const logs = await Promise.all(
    Array.from({ length: 100 }, async (_, i) => {
      for (const pause of [i % 4, (i >> 2) % 5, i % 3]) {
        const subscription = hub.subscribe(`t${i}`).subscribe();
        await turns(pause);
        subscription.unsubscribe();
        await turns((i >> 4) % 3);
      }
      return collect(hub.subscribe(`t${i}`));
    }),
  );
  await until(async () => (await channelsOf(redis)).length === 100);
  await Promise.all(logs.map((_, i) => hub.publish(`t${i}`, i)));
  await until(() => logs.every(({ values }, i) => values[0]?.value === i));
});

it('gives a gap on the next link to a client whose start was missed', async () => {
  const redis = await startRedis();
  const way = await relay(redis.port);
  const hubs = [await hubOn(way), await hubOn(redis)];
  const nodes = await Promise.all(hubs.map((hub) => serveRoutes({ t: route.topic({ hub, handle: () => 't' }) })));
  way.target = await freePort();
  way.cut();
  const order = [nodes[0].port];
  const log = collect(clientOf(() => order.shift() ?? nodes[1].port).stream('t'));
  await until(() => nodes[0].service.stats.messagesWritten === 2);
  await hubs[1].publish('t', 'missed');
  await nodes[0].service.shutdown();
  await until(() => log.values.length === 1);
  await hubs[1].publish('t', 'next');
  await until(() => log.values.length === 2);
  expect(valuesOf(log.values)).toEqual(['gap', 'next']);
});

it('keeps databases and key prefixes apart, even where their ids are the same', async () => {
  const redis = await startRedis();
  const tenants = [
    { url: `${redis.url}/0` },
    { url: `${redis.url}/1` },
    { client: { database: 2 } },
    { client: { keyPrefix: 'a:' } },
  ];
  for (const [database, key] of [
    [0, 'rxwire:t'],
    [1, 'rxwire:t'],
    [2, 'rxwire:t'],
    [0, 'a:rxwire:t'],
  ])
    await cli(redis, '-n', database, 'xadd', key, '5-0', 'v', 1, 'p', '0-0');
  const hubs = await Promise.all(tenants.map((options) => hubOn(redis, options)));
  const logs = hubs.map((hub) => collect(hub.subscribe('t', { after: '5-0' })));
  await until(async () =>
    /^rxwire:t\n3\na:rxwire:t\n1$/.test(await cli(redis, 'pubsub', 'numsub', 'rxwire:t', 'a:rxwire:t')),
  );
  for (const round of 'ab') for (const [i, hub] of hubs.entries()) await hub.publish('t', `${round}${i}`);
  await until(() => logs.every(({ values }) => values.length >= 2));
  expect(logs.map(({ values }) => valuesOf(values))).toEqual(hubs.map((_, i) => [`a${i}`, `b${i}`]));
});

describe('ACL rights', () => {
  const asUser = async (redis, ...rules) => {
    await cli(redis, 'acl', 'setuser', 'app', 'on', '>pw', '~rxwire:*', '&rxwire:*', '+@all', ...rules);
    return { url: `redis://app:pw@127.0.0.1:${redis.port}` };
  };

  it.each([['resetchannels'], ['resetkeys'], ['-xadd'], ['-eval']])('that lack %s fail at start-up', async (rule) => {
    const redis = await startRedis();
    await expect(redisHub(await asUser(redis, rule))).rejects.toEqual(
      coded('HUB_UNAVAILABLE', /may not publish or subscribe under rxwire:\*/),
    );
    await until(async () => /connected_clients:1\b/.test(await cli(redis, 'info', 'clients')));
    expect(await cli(redis, 'dbsize')).toBe('0');
  });

  it.each([
    [['-subscribe'], 'subscribe'],
    [['-publish'], 'publish'],
    [['resetkeys', 'resetchannels', '~rxwire:t*', '&rxwire:t*'], 'publish or subscribe'],
    [['resetkeys', '~rxwire:t*', '-acl'], 'publish or subscribe'],
  ])('that are limited by %j get a warning, and serve for the rest', async (rules, denied) => {
    const [redis, errors] = [await startRedis(), []];
    warnings();
    const [limited, full] = [
      await hubOn(await asUser(redis, ...rules), { onError: (error) => errors.push(error.message) }),
      await hubOn(redis),
    ];
    const log = collect(
      (denied === 'subscribe' ? full : limited).subscribe('t', { after: await full.publish('t', 0) }),
    );
    await (denied === 'publish' ? full : limited).publish('t', 1);
    await until(() => log.values.length === 1);
    expect(errors).toEqual([expect.stringContaining(`may not ${denied} under`)]);
  });

  it('that the manual lists are enough', async () => {
    const redis = await startRedis();
    const commands =
      'eval xadd xrange xrevrange pexpire pttl hset hdel hgetall time publish subscribe unsubscribe pubsub ping';
    const errors = [];
    const hub = await hubOn(await asUser(redis, '-@all', ...commands.split(' ').map((name) => `+${name}`)), {
      onError: (error) => errors.push(error),
    });
    await hub.publish('t', 1);
    const logs = [collect(hub.subscribe('t', { last: 1 })), collect(hub.presence('t', { member: { id: 'a' } }))];
    await until(() => logs.every(({ values }) => values.length === 1));
    expect(errors).toEqual([]);
  });

  it('that are taken away later fail the subscribers, and store nothing that they refuse', async () => {
    const redis = await startRedis();
    const hub = await hubOn(await asUser(redis));
    const log = collect(hub.subscribe('t'));
    await until(async () => (await channelsOf(redis)).length === 1);
    await cli(redis, 'acl', 'setuser', 'app', 'resetchannels');
    expect((await until(() => log.error)).message).toMatch(/NOPERM/);
    expect((await caught(hub.publish('t', 1))).message).toMatch(/NOPERM/);
    expect(await cli(redis, 'xlen', 'rxwire:t')).toBe('1');
  });
});

describe('both links', () => {
  /** How Redis 6.2 words it. */
  const older = (chunk) =>
    chunk
      .toString('latin1')
      .replace(
        /-READONLY (.*) script: .*/g,
        '-ERR Error running script (call to f_0): @user_script:1: @user_script: 1: -READONLY $1',
      );

  it.each([
    ['that publishes', (chunk) => chunk, true],
    ['that publishes to Redis 6.2', (chunk) => Buffer.from(older(chunk), 'latin1'), true],
    ['that only subscribes', (chunk) => chunk, false],
  ])('of a hub %s follow a failover', async (_, rewrite, publishes) => {
    const [before, after] = [await startRedis(), await startRedis()];
    const address = await relay(before.port, rewrite);
    const hub = await hubOn(address);
    const log = collect(hub.subscribe('t'));
    await until(async () => (await channelsOf(before)).length === 1);
    address.target = after.port;
    await cli(before, 'replicaof', '127.0.0.1', await freePort());
    if (publishes) expect(await caught(hub.publish('t', 'lost'))).toEqual(coded('HUB_UNAVAILABLE'));
    await until(async () => (await channelsOf(after)).length === 1 && log.values.length === 1);
    await (await hubOn(after)).publish('t', 'new');
    await until(() => log.values.length === 2);
    expect(valuesOf(log.values)).toEqual(['gap', 'new']);
  });

  it('are replaced when they fall silent, though nothing is asked of them', async () => {
    const redis = await startRedis();
    const way = await relay(redis.port);
    const [hub, other] = [await hubOn(way, { timeoutMs: 400 }), await hubOn(redis)];
    const log = collect(hub.subscribe('t', { after: await other.publish('t', 0) }));
    for (const [i, isMuted] of [isForNotices, () => true].entries()) {
      await until(async () => way.links.some((link) => isForNotices(link) && !link.muted));
      for (const link of way.links.filter(isMuted)) link.muted = true;
      await other.publish('t', i + 1);
      await until(() => log.values.length === i + 1);
    }
    expect(valuesOf(log.values)).toEqual([1, 2]);
  });
});

describe('a subscriber that is held when its hub closes', () => {
  async function held() {
    const redis = await startRedis();
    const [hub, other] = [await hubOn(redis), await hubOn(redis, { maxHistory: 1e6 })];
    const after = await other.publish('t', 0);
    const log = collect(hub.subscribe('t', { after }).pipe(tap(({ value }) => value === 0.5 && holdSource())));
    await other.publish('t', 0.5);
    await until(() => log.values.length === 1);
    return { redis, hub, log, ...publishNumbers(other, ['t']) };
  }

  it('gets what was there, though another node goes on publishing', async () => {
    const { hub, log, stored } = await held();
    await until(() => stored.t.length > 300);
    await hub.close();
    expect([log.completed, log.values.length > 300]).toEqual([true, true]);
  });

  it('gets an error if Redis has gone with it', async () => {
    const { redis, hub, log, stored } = await held();
    await until(() => stored.t.length > 30);
    await redis.kill();
    await hub.close();
    expect(log.error).toEqual(coded('HUB_UNAVAILABLE'));
  });
});

describe('one client', () => {
  it('that does not read has little read for it', async () => {
    const redis = await startRedis();
    const hub = await hubOn(redis);
    for (let i = 0; i < 4; i++) await hub.publish('t', 'x'.repeat(200_000));
    const node = await serveRoutes({ t: route.topic({ hub, handle: () => 't' }) });
    const ws = new WebSocket(`ws://127.0.0.1:${node.port}`).on('error', () => undefined);
    afterTest(() => ws.terminate());
    await once(ws, 'open');
    ws.pause();
    ws.send('["hello",1]');
    for (let id = 1; id <= 256; id++) ws.send(JSON.stringify(['open', id, 't', { credit: 256, after: '0-0' }]));
    let [before, read] = [-1, 0];
    while (read - before > 100_000 || node.sessions[0].channel.writable) {
      before = read;
      read = Number(/total_net_output_bytes:(\d+)/.exec(await cli(redis, 'info', 'stats'))[1]);
    }
    expect(read).toBeLessThan(50e6);
  });

  it('that only subscribes leaves few keys, and not for long', async () => {
    const redis = await startRedis();
    const hub = await hubOn(redis);
    const routes = {
      room: route.topic({ hub, input: z.string(), handle: (name) => name }),
      ping: route.call({ handle() {} }),
    };
    const client = clientOf((await serveRoutes(routes)).port);
    await hub.publish('r0', 'kept');
    await client.call('ping');
    for (let i = 0; i < 3000; i++) client.stream('room', `r${i}`).subscribe().unsubscribe();
    await client.call('ping');
    await until(async () => Number(await cli(redis, 'dbsize')) <= 257);
    const lives = [
      await cli(redis, 'ttl', 'rxwire:r0'),
      await cli(redis, 'ttl', (await cli(redis, 'keys', 'rxwire:r????')).split('\n')[0]),
    ].map(Number);
    expect([lives[0] > 80_000, lives[1] > 0 && lives[1] <= 600]).toEqual([true, true]);
  });
});

it('stores what a serializer makes as format 2, opens format 1 behind it, and names one that it lacks', async () => {
  const redis = await startRedis();
  const serializer = { name: 'v8', encode: v8.serialize, decode: v8.deserialize };
  const text = { name: 'text', encode: String, decode: Number };
  const [plain, rich, textual] = [
    await hubOn(redis),
    await hubOn(redis, { serializer }),
    await hubOn(redis, { serializer: text }),
  ];
  const first = await plain.publish('t', { old: true });
  const logs = [rich, plain].map((hub) => collect(hub.subscribe('t', { after: '0-0' })));
  await until(() => logs.every(({ values }) => values.length === 1));
  const id = await rich.publish('t', 2n);
  await until(() => logs[0].values.length === 2 && logs[1].error);
  const late = collect(rich.subscribe('t', { last: 1 }));
  await until(() => late.values.length === 1);
  expect([valuesOf(logs[0].values), valuesOf(late.values), logs[1].error]).toEqual([
    [{ old: true }, 2n],
    [2n],
    coded('UNSUPPORTED_VERSION', /serializer "v8"/),
  ]);
  expect((await cli(redis, 'xrange', 'rxwire:t', id, id)).split('\n')).toEqual([
    id,
    'v',
    '2',
    'p',
    first,
    'd',
    `b${v8.serialize(2n).toString('base64')}`,
    's',
    'v8',
  ]);
  await cli(redis, 'xadd', 'rxwire:u', '5-0', 'v', 2, 'p', '0-0', 'd', 't42', 's', 'text');
  const stored = collect(textual.subscribe('u', { last: 1 }));
  expect((await until(() => stored.values[0])).value).toBe(42);
});

it('has users sign in again if Redis has lost who was sent away', async () => {
  const redis = await startRedis();
  const hub = await hubOn(redis);
  let banned = false;
  const routes = { quiet: route.stream({ handle: () => concat(of('hi'), NEVER) }) };
  const node = await serveRoutes(routes, {
    hub,
    authenticate: () => !banned && 'ada',
    userOf: String,
    handshakeTimeoutMs: 1000,
  });
  const log = collect(clientOf(node.port).stream('quiet'));
  await until(async () => log.values.length === 1 && (await cli(redis, 'dbsize')) === '1');
  banned = true;
  await redis.kill();
  await redis.restart({ forget: true });
  expect(await until(() => log.error)).toEqual(coded('UNAUTHORIZED'));
});

describe('presence', () => {
  const idsOf = ({ values }) =>
    [
      ...values.reduce(
        (ids, { type, members, member }) =>
          members ? new Set(members.map(({ id }) => id)) : (ids[type === 'join' ? 'add' : 'delete'](member.id), ids),
        new Set(),
      ),
    ]
      .sort()
      .join();

  it('forgets the members of a node that is killed', async () => {
    const redis = await startRedis();
    const script = `require('rxwire/redis').redisHub({ url: process.argv[1], presenceTimeoutMs: 1000 }).then((hub) => hub.presence('room', { member: { id: 'far' } }).subscribe())`;
    const node = start(process.execPath, ['-e', script, redis.url]);
    const log = collect((await hubOn(redis, { presenceTimeoutMs: 1000 })).presence('room', { member: { id: 'near' } }));
    await until(() => idsOf(log) === 'far,near');
    const posts = await cli(redis, 'eval', "return redis.call('HVALS', redis.call('KEYS', '*')[1])", 0);
    expect(posts).toMatch(/^1 \d{13} \[\[\d{13},\{"id":"far"\}\]\]$/m);
    await node.kill();
    await until(() => idsOf(log) === 'near');
    log.subscription.unsubscribe();
    await until(async () => (await cli(redis, 'dbsize')) === '0' && (await channelsOf(redis)).length === 0);
  });

  it('sees nobody leave because Redis was frozen', async () => {
    const redis = await startRedis();
    const hubs = [await hubOn(redis, { presenceTimeoutMs: 3000 }), await hubOn(redis, { presenceTimeoutMs: 3000 })];
    const logs = hubs.map((hub, i) => collect(hub.presence('room', { member: { id: `${i}` } })));
    await until(() => logs.every((log) => idsOf(log) === '0,1'));
    await cli(redis, 'client', 'pause', 2500);
    await cli(redis, 'ping');
    collect(hubs[0].presence('room', { member: { id: '2' } }));
    await until(() => logs.every((log) => idsOf(log) === '0,1,2'));
    expect(logs.flatMap(({ values }) => values.filter(({ type }) => type === 'leave'))).toEqual([]);
  });

  it('is right again after Redis has lost everything, and a hub that closes takes its members along', async () => {
    const redis = await startRedis();
    const hubs = [await hubOn(redis), await hubOn(redis)];
    const logs = hubs.map((hub, i) => collect(hub.presence('room', { member: { id: `${i}` } })));
    await until(() => logs.every((log) => idsOf(log) === '0,1'));
    await redis.kill();
    logs.push(collect(hubs[0].presence('room', { member: { id: '2' } })));
    await redis.restart({ forget: true });
    await until(() => logs.every((log) => idsOf(log) === '0,1,2'));
    await hubs[0].close();
    await until(() => idsOf(logs[1]) === '1', 5000);
  });
});
