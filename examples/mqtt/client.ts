// An MQTT 3.1.1 client with QoS 1, on mqtt-packet.
import { generate, parser, type IPublishPacket, type Packet } from 'mqtt-packet';
import { filter, map, pipe, tap } from 'rxjs';
import {
  createClient,
  keepAlive,
  lengthPrefixed,
  outbound,
  parseWith,
  reconnect,
  type ByteSession,
  type ReconnectOptions,
} from 'rxwire';
import { concatMap } from 'rxwire/operators';

function parse(frame: Uint8Array): Packet {
  const packets: Packet[] = [];
  // With no listener for them, the parser throws its errors.
  parser()
    .on('packet', (packet) => packets.push(packet))
    .parse(Buffer.from(frame));
  return packets[0];
}

/** A type byte, then a varint that counts the rest. */
export const mqttPackets = pipe(
  lengthPrefixed({ offset: 1, size: 'varint', strip: 0 }),
  parseWith(parse),
  outbound(map((packet: Packet): Uint8Array => generate(packet))),
);

export interface MqttOptions {
  /** The broker keeps this client's subscriptions and messages while it is away. */
  clientId: string;
  topics: string[];
  keepAliveSeconds?: number;
  backoff?: ReconnectOptions;
}

const isPublish = (packet: Packet): packet is IPublishPacket => packet.cmd === 'publish';

export function mqttClient(broker: ByteSession, { clientId, topics, keepAliveSeconds = 60, backoff }: MqttOptions) {
  const intervalMs = keepAliveSeconds * 1000;
  let lastId = 0;
  const nextId = () => (lastId = (lastId % 65_535) + 1);
  // An id means something only on its own link, so each message has a signal that fires when that has gone.
  let link = new AbortController();
  const linkOf = new WeakMap<Packet, AbortSignal>();
  const session = broker.pipe(
    mqttPackets,
    // The broker drops a client that says nothing, however much it is sent.
    keepAlive({
      idle: 'either',
      intervalMs,
      timeoutMs: intervalMs,
      ping: { cmd: 'pingreq' },
      isPong: ({ cmd }) => cmd === 'pingresp',
    }),
    tap((event) => {
      if (event.type === 'created') link = new AbortController();
      else if (event.type === 'messageReceived') linkOf.set(event.message, link.signal);
      else if (event.type === 'closed') link.abort();
    }),
    reconnect(backoff),
  );
  const client = createClient(session, {
    isNotification: isPublish,
    afterTimeout: 'abort',
    async handshake(request) {
      const hello = await request({ cmd: 'connect', clientId, clean: false, keepalive: keepAliveSeconds });
      if (hello.cmd !== 'connack' || hello.returnCode !== 0) throw new Error('The broker has refused the connection');
      if (topics.length === 0) return;
      const subscriptions = topics.map((topic) => ({ topic, qos: 1 as const }));
      const answer = await request({ cmd: 'subscribe', messageId: nextId(), subscriptions });
      if (answer.cmd !== 'suback' || answer.granted.some((qos) => qos === 128))
        throw new Error('The broker has refused a topic');
    },
  });

  return {
    /** Resolves when the broker has the message. */
    async publish(topic: string, payload: string): Promise<void> {
      const messageId = nextId();
      await client.request(
        { cmd: 'publish', topic, payload, messageId, qos: 1, dup: false, retain: false },
        { isReply: (packet) => packet.cmd === 'puback' && packet.messageId === messageId, resend: true },
      );
    },
    /** Handles one message at a time, and acknowledges it afterwards. So each is handled at least once. */
    consume: (handle: (topic: string, payload: string) => unknown) =>
      client.notifications.pipe(
        filter(isPublish),
        concatMap(async (packet) => {
          const { topic, payload, qos, messageId } = packet;
          await handle(topic, payload.toString());
          // The broker sends again what we fail to acknowledge.
          if (qos > 0)
            await client.send({ cmd: 'puback', messageId }, { signal: linkOf.get(packet) }).catch(() => undefined);
        }),
      ),
    async close(): Promise<void> {
      if (client.state === 'up') client.send({ cmd: 'disconnect' }).catch(() => undefined);
      await client.close();
    },
  };
}
