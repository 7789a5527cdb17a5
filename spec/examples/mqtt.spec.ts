import { setTimeout as sleep } from 'node:timers/promises';
import { Subject, defer, filter, map, tap } from 'rxjs';
import { messages, respond, respondMany, transmit } from 'rxwire';
import { runMarbles, virtualPair } from 'rxwire/testing';
import { mqttClient, mqttPackets } from '../../examples/mqtt/client';
import { collect } from '../support/gateway';
import { record } from '../support/harness';

it('the MQTT client acknowledges a message once it is handled, and pings while it only listens', () =>
  runMarbles(({ cold, expectObservable }) => {
    const { client: link, server } = virtualPair();
    const heard = new Subject();
    const publish = (qos) => ({ cmd: 'publish', topic: 't', payload: 'x', qos: Number(qos), messageId: 7 });
    const replies = {
      connect: { cmd: 'connack', returnCode: 0 },
      subscribe: { cmd: 'suback', messageId: 1, granted: [1] },
      pingreq: { cmd: 'pingresp' },
    };
    const broker = server.pipe(
      mqttPackets,
      respond(({ cmd }) => replies[cmd]),
      transmit(cold('10ms 1 499ms 0 499ms 0').pipe(map(publish))),
      messages(),
      map(({ cmd }) => cmd),
      filter((cmd) => cmd !== 'subscribe'),
    );
    const client = mqttClient(link, { clientId: 'c', topics: ['t'], keepAliveSeconds: 1 });
    broker.pipe(tap(heard)).subscribe();
    client.consume(() => sleep(5)).subscribe();
    setTimeout(client.close, 1100);
    expectObservable(heard).toBe('c 14ms a 999ms p 84ms (d|)', {
      c: 'connect',
      a: 'puback',
      p: 'pingreq',
      d: 'disconnect',
    });
  }));

it('it acknowledges nothing of an old link on a new one, and closes while the broker is away', () =>
  runMarbles(async () => {
    const heard = [];
    const links = [];
    const dial = defer(() => {
      const { client, server } = virtualPair();
      const message = { cmd: 'publish', topic: 't', payload: `link ${links.length}`, qos: 1, messageId: 1 };
      const answer = ({ cmd }) => (
        heard.push(`${cmd}@${Date.now()}`),
        cmd === 'connect' ? [{ cmd: 'connack', returnCode: 0 }, message] : []
      );
      links.push(record(server.pipe(mqttPackets, respondMany(answer))));
      return client;
    });
    const client = mqttClient(dial, { clientId: 'c', topics: [], backoff: { minDelayMs: 5, maxDelayMs: 5 } });
    const consumed = collect(client.consume(() => sleep(50)));
    await sleep(10);
    links[0].channel.abort();
    await sleep(100);
    links[1].channel.abort();
    await sleep(1);
    await client.close();
    expect([heard, consumed.completed]).toEqual([['connect@0', 'connect@15', 'puback@100'], true]);
  }));
