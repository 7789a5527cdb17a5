import { writeFileSync } from 'node:fs';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import { connectTcp } from 'rxwire/node';
import { mqttClient } from '../../examples/mqtt/client';
import { afterTest, freePort, numbers, scratchFolder, until } from '../support/harness';
import { run, start, startTypeScript } from '../support/processes';

/** A Mosquitto of our own, which keeps its sessions across a restart. */
async function startBroker() {
  const [port, folder] = [await freePort(), scratchFolder()];
  const settings = join(folder, 'mosquitto.conf');
  const lines = [`listener ${port} 127.0.0.1`, 'allow_anonymous true', `user ${userInfo().username}`];
  lines.push('persistence true', `persistence_location ${folder}/`, 'max_queued_messages 0', 'log_type all');
  writeFileSync(settings, `${lines.join('\n')}\n`);
  const broker = {
    port,
    program: undefined,
    async restart() {
      await broker.program?.kill('SIGTERM');
      broker.program = start('/usr/sbin/mosquitto', ['-c', settings]);
      await broker.program.printed(/running/);
    },
    tool: (name, args, input) => run(name, ['-h', '127.0.0.1', '-p', port, '-q', 1, ...args], { input }),
  };
  await broker.restart();
  return broker;
}

function clientOf({ port }, options) {
  const client = mqttClient(connectTcp({ port }), { clientId: 'ours', backoff: { maxDelayMs: 50 }, ...options });
  afterTest(() => client.close());
  return client;
}

const subscribed = (broker) => broker.program.printed(/Sending SUBACK/);

it('the example answers mosquitto_rr, publishing from inside its handler', async () => {
  const broker = await startBroker();
  startTypeScript('examples/mqtt/main.ts', { PORT: `${broker.port}` });
  await subscribed(broker);
  const answer = await broker.tool('mosquitto_rr', ['-V', 311, '-t', 'ping', '-e', 'pong', '-m', 'héllo']);
  expect(answer).toEqual({ code: 0, output: 'HÉLLO\n' });
});

it('a slow consumer gets every message in order, and acknowledges none ahead of its work', async () => {
  const broker = await startBroker();
  const handled = [];
  let goOn;
  const stuck = new Promise((resolve) => (goOn = resolve));
  clientOf(broker, { topics: ['n'] })
    .consume(async (_, payload) => handled.push(payload) === 100 && stuck)
    .subscribe();
  await subscribed(broker);
  await broker.tool('mosquitto_pub', ['-t', 'n', '-l'], `${numbers(2000).join('\n')}\n`);
  const acknowledged = () => broker.program.output.split('Received PUBACK from ours').length - 1;
  await until(() => handled.length === 100 && acknowledged() >= 99);
  expect(acknowledged()).toBe(99);
  goOn();
  await until(() => handled.length >= 2000);
  expect(handled).toEqual(numbers(2000));
});

it('loses no message, either way, when the broker restarts', async () => {
  const broker = await startBroker();
  const client = clientOf(broker, { topics: ['n'] });
  const handled = new Set();
  client.consume((_, payload) => new Promise(setImmediate).then(() => handled.add(payload))).subscribe();
  const publishing = (async () => {
    for (const n of numbers(1000)) await client.publish('n', n);
  })();
  await until(() => handled.size > 20);
  await broker.restart();
  expect(handled.size).toBeLessThan(1000);
  await publishing;
  await until(() => handled.size === 1000);
  expect([...handled].sort((a, b) => a - b)).toEqual(numbers(1000));
});

it('a client that only listens keeps pinging', async () => {
  const broker = await startBroker();
  const client = clientOf(broker, { topics: ['n'], keepAliveSeconds: 1 });
  let heard = 0;
  client.consume(() => heard++).subscribe();
  await subscribed(broker);
  const feed = ['-t', 'n', '-m', 'x', '--repeat', 200, '--repeat-delay', 0.05];
  start('mosquitto_pub', ['-h', '127.0.0.1', '-p', broker.port, ...feed]);
  await broker.program.printed(/(PINGREQ from ours[^]*){2}/);
  expect([heard > 10, heard < 200, broker.program.output.match(/ as ours /g).length]).toEqual([true, true, 1]);
});
