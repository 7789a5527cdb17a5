// A Redis client that pipelines and reconnects. Run by itself, it sends one command: ts-node client.ts PING
import { createClient, reconnect, type ReconnectOptions } from 'rxwire';
import { connectTcp } from 'rxwire/node';
import { resp } from './codec';

export function redisClient(port: number, options: ReconnectOptions = {}) {
  return createClient(connectTcp({ port }).pipe(resp(), reconnect(options)), {
    // A server that is still loading its data answers with an error, and is dialled again.
    async handshake(request) {
      const reply = await request(['PING']);
      if (JSON.stringify(reply) !== '{"status":"PONG"}') throw new Error(`Not ready: ${JSON.stringify(reply)}`);
    },
  });
}

if (require.main === module) {
  const client = redisClient(Number(process.env.PORT ?? 6379), { maxAttempts: 3 });
  void client
    .request(process.argv.slice(2).map((word) => Buffer.from(word).toString('latin1')))
    .then((reply) => console.log(Buffer.from(JSON.stringify(reply), 'latin1').toString()))
    .finally(() => client.close());
}
