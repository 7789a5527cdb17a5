import { setTimeout as sleep } from 'node:timers/promises';
import { Subject, filter, map, tap } from 'rxjs';
import { messages, respond, transmit } from 'rxwire';
import { runMarbles, virtualPair } from 'rxwire/testing';
import { mqttClient, mqttPackets } from '../../examples/mqtt/client';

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
