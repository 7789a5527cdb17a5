import { redisHub } from 'rxwire/redis';
import { collect, valuesOf } from '../support/gateway';
import { caught, coded, freePort, until } from '../support/harness';
import { expectNoSilence, publishNumbers } from '../support/numbered';
import { run } from '../support/processes';
import { cli, hubOn, startRedis } from '../support/redis';

jest.setTimeout(120_000);

/** A numbered stream on each topic, from one hub to another. */
async function streams(options, topics) {
  const [writer, reader] = [await hubOn({}, { maxHistory: 100_000, ...options }), await hubOn({}, options)];
  const logs = await Promise.all(
    topics.map(async (topic) => collect(reader.subscribe(topic, { after: await writer.publish(topic, 0) }))),
  );
  const present = [writer, reader].map((hub, i) => collect(hub.presence(topics[0], { member: { id: `${i}` } })));
  const { stored, stop } = publishNumbers(writer, topics);
  const caughtUp = (targets) =>
    until(() => topics.every((topic, i) => logs[i].values.at(-1)?.value >= stored[topic][targets[i]]), 25_000);
  return {
    logs,
    progress: () => caughtUp(topics.map((topic) => stored[topic].length + 30)),
    async finish() {
      await stop();
      await caughtUp(topics.map((topic) => stored[topic].length - 1));
      topics.forEach((topic, i) => expectNoSilence(logs[i].values, stored[topic]));
      await until(async () => {
        const fresh = collect(reader.presence(topics[0]));
        return (await until(() => fresh.values[0])).members.length === 2;
      });
      expect(present.map(({ error }) => error)).toEqual([undefined, undefined]);
    },
  };
}

const isInStep = async (replica) => /master_link_status:up/.test(await cli(replica, 'info', 'replication'));

async function sentinelled() {
  const first = await startRedis();
  const servers = [
    first,
    ...(await Promise.all([0, 1].map(() => startRedis(['--replicaof', '127.0.0.1', first.port])))),
  ];
  for (const replica of servers.slice(1)) await until(() => isInStep(replica));
  const watching = `sentinel monitor main 127.0.0.1 ${first.port} 2\nsentinel down-after-milliseconds main 500\nsentinel failover-timeout main 2000\n`;
  const sentinels = await Promise.all([0, 1, 2].map(() => startRedis(['--sentinel'], watching)));
  // Not ping-period: a replica is promoted only if its INFO, which comes once a second, is under five periods old.
  const brisk = ['info-period', 200, 'publish-period', 200, 'ask-period', 100];
  for (const sentinel of sentinels) expect(await cli(sentinel, 'sentinel', 'debug', ...brisk)).toBe('OK');
  /** Until each sentinel knows the others, and two replicas that follow `port`. */
  async function settledOn({ port }) {
    for (const sentinel of sentinels) {
      await until(async () =>
        new RegExp(`\\nport\\n${port}\\n[^]*flags\\nmaster\\n[^]*num-other-sentinels\\n2`).test(
          await cli(sentinel, 'sentinel', 'master', 'main'),
        ),
      );
      const following = new RegExp(`master-link-status\\nok\\nmaster-host\\n.*\\nmaster-port\\n${port}\\n`, 'g');
      await until(async () => (await cli(sentinel, 'sentinel', 'replicas', 'main')).match(following)?.length === 2);
    }
  }
  await settledOn(first);
  const urls = [`redis://127.0.0.1:${await freePort()}`, ...sentinels.map(({ url }) => url)];
  const primary = async () => {
    const [, port] = (await cli(sentinels[2], 'sentinel', 'get-master-addr-by-name', 'main')).split('\n');
    return servers.find((server) => server.port === Number(port));
  };

  return { first, sentinels, urls, primary, settledOn };
}

it('goes on with the new primary while the old one is frozen', async () => {
  const { first, urls, primary } = await sentinelled();
  const hub = await hubOn({}, { sentinel: { name: 'main', urls }, timeoutMs: 100_000 });
  first.signal('SIGSTOP');
  const lost = caught(hub.publish('t', 'lost'));
  await until(async () => (await primary()) !== first);
  expect(await lost).toEqual(coded('HUB_UNAVAILABLE'));
  const log = collect(hub.subscribe('t'));
  await until(() =>
    hub.publish('t', 'new').then(
      () => log.values.at(-1)?.value === 'new',
      () => false,
    ),
  );
});

it('follows Sentinel through a planned failover, and through the death of the primary and of a sentinel', async () => {
  const { first, sentinels, urls, primary, settledOn } = await sentinelled();
  await expect(redisHub({ sentinel: { name: 'other', urls: urls.slice(1) } })).rejects.toEqual(
    coded('HUB_UNAVAILABLE', /no primary named "other"/),
  );
  const { progress, finish } = await streams({ sentinel: { name: 'main', urls }, client: { database: 3 } }, ['a']);
  await progress();
  await until(async () => (await cli(sentinels[2], 'sentinel', 'failover', 'main')) === 'OK');
  const second = await until(async () => (await primary()) !== first && primary());
  await until(async () => /rxwire:a/.test(await cli(second, 'pubsub', 'channels')));
  await progress();
  await settledOn(second);
  await progress();
  await Promise.all([second.kill(), sentinels[0].kill()]);
  await progress();
  await finish();
  expect(await cli(await primary(), '-n', 3, 'exists', 'rxwire:a')).toBe('1');
});

it('follows a Cluster through a slot that moves, and through the death of a primary', async () => {
  const clustered = async () =>
    startRedis(['--cluster-enabled', 'yes', '--cluster-port', await freePort(), '--cluster-node-timeout', 1000]);
  const nodes = [];
  while (nodes.length < 6) nodes.push(await clustered());
  const addresses = nodes.map(({ port }) => `127.0.0.1:${port}`);
  expect(
    (await run('redis-cli', ['--cluster', 'create', ...addresses, '--cluster-replicas', 1, '--cluster-yes'])).code,
  ).toBe(0);
  for (const node of nodes) await until(async () => /cluster_state:ok/.test(await cli(node, 'cluster', 'info')));
  for (const replica of nodes.slice(3)) await until(() => isInStep(replica));

  const topics = ['a', 'b', 'c', 'd', '{a}tagged', 'é'];
  const { logs, progress, finish } = await streams({ cluster: [nodes[0].url] }, topics);
  await progress();
  const primaries = nodes.slice(0, 3);
  const channels = await Promise.all(
    primaries.map(async (node) => (await cli(node, 'pubsub', 'shardchannels')).split('\n')),
  );
  expect(channels.filter((names) => names.some((name) => /^rxwire:\w/.test(name))).length).toBeGreaterThan(1);

  const from = primaries[channels.findIndex((names) => names.includes('rxwire:a'))];
  const to = primaries.find((node) => node !== from);
  const [slot, fromId, toId] = await Promise.all([
    cli(from, 'cluster', 'keyslot', 'rxwire:a'),
    cli(from, 'cluster', 'myid'),
    cli(to, 'cluster', 'myid'),
  ]);
  await cli(to, 'cluster', 'setslot', slot, 'importing', fromId);
  await cli(from, 'cluster', 'setslot', slot, 'migrating', toId);
  expect(await cli(from, 'migrate', '127.0.0.1', to.port, 'rxwire:a', 0, 5000)).toBe('OK');
  // The key is there and the slot is still here.
  await progress();
  for (const node of [to, from]) await cli(node, 'cluster', 'setslot', slot, 'node', toId);
  await until(async () => /^rxwire:a$/m.test(await cli(to, 'pubsub', 'shardchannels')));
  await progress();
  expect(logs.flatMap(({ values }) => valuesOf(values))).not.toContain('gap');

  await until(async () =>
    (await Promise.all(nodes.map((node) => cli(node, 'cluster', 'nodes')))).every((text) =>
      new RegExp(`^${toId}.* ${slot}\\b`, 'm').test(text),
    ),
  );
  await primaries[0].kill();
  await progress();
  await finish();
});

it('takes exactly one way to find Redis', async () => {
  for (const options of [
    {},
    { url: 'redis://a', cluster: ['redis://a'] },
    { cluster: ['a:6379'] },
    { sentinel: { urls: ['redis://a'] } },
  ])
    await expect(redisHub(options)).rejects.toEqual(coded('INVALID_OPTION'));
});
