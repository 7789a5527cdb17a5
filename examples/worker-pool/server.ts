// Heavy decoding on worker threads, so that the event loop stays free: what MINA's ExecutorFilter does. Try:
//   (echo '[3,9,4]' | gzip | base64 -w0; echo) | socat -t 5 - TCP:127.0.0.1:7000
import { join } from 'node:path';
import { Piscina } from 'piscina';
import { inbound, lines, respond, serve } from 'rxwire';
import { acceptTcp } from 'rxwire/node';
import { mapAsync } from 'rxwire/operators';

type Summary = { count: number; peak: number } | { error: string };

const pool = new Piscina<string, Summary>({ filename: join(__dirname, 'decode.cjs') });
const decode = mapAsync((line: string, signal) => pool.run(line, { signal }), { concurrency: 4 });

acceptTcp({
  port: Number(process.env.PORT ?? 7000),
  onListening: ({ address }) => console.log(`Listening on port ${address.port ?? 0}`),
})
  .pipe(
    serve((session) =>
      session.pipe(
        lines(),
        inbound(decode),
        respond((summary) => JSON.stringify(summary)),
      ),
    ),
  )
  .subscribe();
