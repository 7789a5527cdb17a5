// Each thread has its own shared memory and its own round of writes.
import { runScript } from '../../support/processes';

const OPEN = `const open = () => require('node:fs').readdirSync('/dev/fd').length;`;

it('serves in worker threads, and a worker that is ended while busy leaves nothing open', async () => {
  const worker = `const { lines, respond, serve } = require('rxwire'), { parentPort, workerData } = require('node:worker_threads');
    let count = 0;
    function answer(line) {
      if (++count < 300) return line;
      if (workerData === 'exit') process.exit();
      if (workerData === 'throw') process.nextTick(() => { throw new Error('expected'); });
      parentPort.postMessage('busy');
      while (workerData === 'spin');
      return line;
    }
    require('rxwire/node').acceptTcp({ port: 0, onListening: ({ address }) => parentPort.postMessage(address.port) })
      .pipe(serve((session) => session.pipe(lines(), respond(answer)))).subscribe();`;
  const { code, output } = await runScript(`${OPEN}
    const { Worker } = require('node:worker_threads'), { once } = require('node:events');
    async function live(workerData) {
      const worker = new Worker(${JSON.stringify(worker)}, { eval: true, workerData }).on('error', () => {});
      const [port] = await once(worker, 'message');
      worker.once('message', () => workerData === 'throw' || worker.terminate());
      const ask = () => rx.lastValueFrom(wire.connectTcp({ port }).pipe(wire.lines(), wire.transmit(['a']), wire.respond((line) => line))).catch(() => {});
      await Promise.all([new Promise((resolve) => worker.on('exit', resolve)), ...Array.from({ length: 20 }, ask)]);
    }
    (async () => {
      await live('run');
      const before = open();
      await Promise.all(['run', 'spin', 'exit', 'throw'].map(live));
      console.log(open() - before);
    })();`);
  expect([code, output]).toEqual([0, '0\n']);
}, 120_000);
