// A line server on every core. On SIGTERM each worker stops accepting, finishes its replies, and exits.
import cluster from 'node:cluster';
import { availableParallelism } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { lines, respond, serve } from 'rxwire';
import { acceptTcp } from 'rxwire/node';

if (cluster.isPrimary) {
  const workers = Array.from({ length: Number(process.env.WORKERS ?? availableParallelism()) }, () => cluster.fork());
  let listening = 0;
  cluster.on('listening', (_, { port }) => {
    if (++listening === workers.length) console.log(`${workers.length} workers on port ${port}`);
  });
  cluster.on('exit', (_, code) => {
    if (code !== 0) process.exitCode = 1;
  });
  process.on('SIGTERM', () => workers.forEach((worker) => worker.process.kill('SIGTERM')));
} else {
  acceptTcp({
    port: Number(process.env.PORT ?? 7000),
    onListening(service) {
      // Not `once`: a process manager may signal the workers as well as the primary.
      process.on('SIGTERM', () => void service.shutdown({ graceMs: 10_000 }));
    },
  })
    .pipe(
      serve((session) =>
        session.pipe(
          lines(),
          respond(async (line, channel) => {
            channel.write('working');
            await sleep(200);
            return `${process.pid} did ${line}`;
          }),
        ),
      ),
    )
    .subscribe({ complete: () => cluster.worker?.disconnect() });
}
