// Answers each message on `ping` with one on `pong`. Start `mosquitto`, or set PORT to your broker's, and try:
//   mosquitto_rr -V 311 -t ping -e pong -m hello
import { connectTcp } from 'rxwire/node';
import { mqttClient } from './client';

const client = mqttClient(connectTcp({ port: Number(process.env.PORT ?? 1883) }), {
  clientId: 'rxwire-example',
  topics: ['ping'],
  backoff: { onState: ({ state }) => console.log(`The link is ${state}`) },
});

client.consume((_, payload) => client.publish('pong', payload.toUpperCase())).subscribe({ error: console.error });
