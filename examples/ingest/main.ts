// Readings from many devices go into a Redis list in batches. Start `redis-server`, or set REDIS_URL, and try:
//   seq -f 'pump,%g' 100000 | socat -t 60 - TCP:127.0.0.1:7000 && redis-cli llen readings
// A device that has ended its output sees the link close once all of its readings are stored.
import { createClient } from 'redis';
import { acceptTcp } from 'rxwire/node';
import { ingest } from './ingest';

const { PORT = '7000', REDIS_URL } = process.env;

function giveUp(error: Error): void {
  console.error(error.message);
  process.exit(1);
}

async function main() {
  const redis = await createClient({ url: REDIS_URL }).on('error', giveUp).connect();
  const store = ingest((rows) =>
    redis.rPush(
      'readings',
      rows.map((row) => JSON.stringify(row)),
    ),
  );
  acceptTcp({ port: Number(PORT), onListening: ({ address }) => console.log(`Listening on port ${address.port ?? 0}`) })
    .pipe(store)
    .subscribe({ error: giveUp });
}

main().catch(giveUp);
