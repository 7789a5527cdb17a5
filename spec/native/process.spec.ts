// The addon in the life of a process: threads, descriptors, exits, and wrong arguments.
import { closeSync } from 'node:fs';
import { addon } from '../../src/transports/native/addon';
import { coded, dial, until } from '../support/harness';
import { run, runScript, start } from '../support/processes';

const OPEN = `const open = () => require('node:fs').readdirSync('/proc/self/fd').length;`;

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
    require('rxwire/native').acceptTcp({ port: 0, onListening: ({ address }) => parentPort.postMessage(address.port) })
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

it('goes on serving when descriptors run out, and takes peers again when some are back', async () => {
  const script = `const { respond, serve } = require('rxwire');
    require('rxwire/native').acceptTcp({ port: 0, onListening: ({ address }) => console.log('port ' + address.port) })
      .pipe(serve(respond((bytes) => bytes))).subscribe(({ type, error }) => type === 'closed' && console.log(error?.code ?? 'closed'));`;
  const server = start('sh', ['-c', 'ulimit -n 64; exec "$0" -e "$1"', process.execPath, script]);
  const port = Number((await server.printed(/port (\d+)\n/))[1]);
  const isServed = async (peer) => {
    const { size } = peer;
    peer.socket.write('?');
    await until(() => peer.size > size || peer.socket.destroyed);
    return peer.size > size;
  };
  const served = [];
  for (let peer; served.length < 64 && (await isServed((peer = await dial(port))));) served.push(peer);
  await server.printed(/EMFILE/);
  expect([served.length > 20 && served.length < 64, await isServed(served[0])]).toEqual([true, true]);
  served.pop().socket.end();
  await server.printed(/closed/);
  expect(await isServed(await dial(port))).toBe(true);
});

it('lets a process exit that has only loaded it, and keeps one alive that has a session', async () => {
  expect(await run(process.execPath, ['-e', "require('rxwire/native')"])).toEqual({ code: 0, output: '' });
  const { output } = await runScript(`
    const server = require('node:net').createServer((socket) => {
      server.close();
      setTimeout(() => socket.unref().end('late'), 50).unref();
      socket.unref();
    }).listen(0, '127.0.0.1', () => wire.connectTcp({ port: server.address().port }).pipe(wire.text(), wire.messages()).subscribe(console.log));`);
  expect(output).toBe('late\n');
});

it('does not spin on a held session whose peer has gone, or pass its sockets to children', async () => {
  const { output } = await runScript(`
    const onListening = ({ address }) => {
      const socket = require('node:net').connect(address.port, () => socket.write('x'));
      const { execSync } = require('node:child_process');
      const reactor = require('./dist/cjs/transports/native/reactor');
      const timer = setInterval(() => {
        if (!channel?.stats.bytesRead) return;
        clearInterval(timer);
        socket.resetAndDestroy();
        setImmediate(() => {
          console.log(reactor.reactor.poll(new Int32Array(3), new Uint8Array(1)), /socket:/.test(execSync('ls -l /proc/self/fd/ 0<&- 2>&1 | grep -v " [12] ->"')));
          process.exit();
        });
      }, 1);
    };
    let channel;
    wire.acceptTcp({ port: 0, onListening }).pipe(wire.serve((session) => session)).subscribe((event) => event.type === 'opened' && (channel = event.channel).hold('reads'));`);
  expect(output).toBe('0 false\n');
});

it('refuses every descriptor, index and array that is out of range', () => {
  const reactor = addon.openReactor(() => undefined);
  const bound = addon.bindShared('127.0.0.1', 0, 0);
  const own = reactor.adopt(bound);
  const bytes = new Uint8Array(8);
  const records = (...numbers) => Int32Array.from(numbers);
  const closing = [bytes];
  Object.defineProperty(closing, 1, { get: () => (reactor.close(own, 0), bytes) });
  const calls = [
    ...[0, -1, 1.5, NaN, 2 ** 31, 2 ** 31 - 1, '3', undefined, bound].flatMap((descriptor) =>
      ['watch', 'read', 'writeParts', 'writeFile', 'end', 'close'].map((name) => () => {
        const second = { read: bytes, writeParts: [bytes] }[name] ?? 0;
        reactor[name](descriptor, second, 0, 0);
      }),
    ),
    () => reactor.watch(own, 4),
    () => reactor.read(own, new Uint16Array(1)),
    () => reactor.poll(records(), bytes),
    () => reactor.poll(new Int32Array(3 * 257), new Uint8Array(257)),
    () => reactor.poll(new Int32Array(3 * 9), bytes),
    () => reactor.poll(bytes, bytes),
    () => reactor.writeEach(records(own, 0, 1), 2, bytes),
    ...[
      [own, 0, 9],
      [own, 8, 1],
      [own, -1, 1],
      [own, 0, -1],
      [own, 2 ** 31 - 1, 2 ** 31 - 1],
      [1, 0, 1],
      [-1, 0, 1],
    ].map((record) => () => reactor.writeEach(records(...record), 1, bytes)),
    () => reactor.writeParts(own, bytes),
    () => reactor.writeParts(own, ['text']),
    () => reactor.writeFile(own, 0, -1, 1),
    () => addon.describe(own, new Float64Array(6)),
    () => addon.configure(own, -1, 0, 0),
    () => addon.bindShared('127.0.0.1', 65_536, 0),
    () => addon.bindShared(1, 0, 0),
    () => addon.openReactor({}),
    () => reactor.writeParts(own, closing),
  ];
  for (const call of calls) expect(call).toThrow(coded('OUT_OF_RANGE'));
  expect(addon.bindShared('x'.repeat(5000), 0, 0)).toBeLessThan(0);
  closeSync(bound);
});
