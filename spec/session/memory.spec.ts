// What is idle or small keeps little. Each case runs in a process of its own, where it can force a collection.
import { runScript } from '../support/processes';

const PRELUDE = `
  const net = require('node:net');
  const turn = () => new Promise(setImmediate);
  const until = async (condition) => { while (!condition()) await turn(); };
  async function usage() {
    for (let i = 0; i < 3; i++) await turn().then(() => gc());
    return process.memoryUsage();
  }
  const serve = (protocol) => new Promise((resolve) => {
    wire.acceptTcp({ port: 0, onListening: ({ address }) => resolve(address) }).pipe(wire.serve(protocol)).subscribe();
  });`;

async function measure(body) {
  const { output } = await runScript(
    `${PRELUDE} (async () => { ${body} })().then((result) => { console.log(result); process.exit(); });`,
    ['--expose-gc'],
  );
  expect(output).toMatch(/^-?\d+\n$/);
  return Number(output);
}

it('a short line that is kept does not keep the chunk that it came in', async () => {
  const bytesEach = await measure(`
    const kept = [];
    const address = await serve((s) => s.pipe(wire.lines(), wire.respond((line) => void (line[0] === 'E' && kept.push(line)))));
    const chunk = Buffer.from('ERROR a disk is full now\\n' + ('INFO ' + 'x'.repeat(94) + '\\n').repeat(600));
    const before = await usage();
    const peer = net.connect(address);
    for (let i = 0; i < 500; i++) peer.write(chunk);
    await until(() => kept.length === 500);
    return Math.round(((await usage()).heapUsed - before.heapUsed) / kept.length);`);
  expect(bytesEach).toBeLessThan(6000);
});

it('a chain forgets the filters that it has replaced', async () => {
  const bytesEach = await measure(`
    let chain;
    net.connect(await serve((s) => s.pipe(wire.filterChain([['codec', wire.lines()]]), rx.tap((e) => (chain = wire.chainOf(e.channel))))));
    await until(() => chain);
    const replace = async () => { for (let i = 0; i < 1000; i++) chain.replace('codec', wire.lines()); return usage(); };
    const before = await replace();
    return Math.round(((await replace()).heapUsed - before.heapUsed) / 1000);`);
  expect(bytesEach).toBeLessThan(500);
});

it('half a line, behind a slow handler, keeps no slab', async () => {
  const bytesEach = await measure(`
    let read = 0;
    const address = await serve((s) => s.pipe(wire.lines(), wire.respond(async () => void read++)));
    const body = Buffer.from(('x'.repeat(9999) + '\\n').repeat(20) + 'y'.repeat(2000));
    const before = await usage();
    for (let i = 0; i < 50; i++) net.connect(address).write(body);
    await until(() => read === 50 * 20);
    return Math.round(((await usage()).arrayBuffers - before.arrayBuffers) / 50);`);
  expect(bytesEach).toBeLessThan(20_000);
});

it.each([65_536, 400_000])('a socket that has read %i bytes and gone idle keeps no slab', async (size) => {
  const bytesEach = await measure(`
    let read = 0;
    const address = await serve((s) => s.pipe(wire.respond((bytes) => void (read += bytes.length))));
    const body = Buffer.alloc(${size});
    const before = await usage();
    for (let i = 0; i < 50; i++) net.connect(address).write(body);
    await until(() => read === 50 * body.length);
    return Math.round(((await usage()).arrayBuffers - before.arrayBuffers) / 50);`);
  expect(bytesEach).toBeLessThan(4096);
});

it('a timer that has been cancelled, or has fired, is forgotten', async () => {
  const alive = await measure(`
    const callbacks = [];
    let fired = 0;
    const deadlines = wire.defineFilter((context) => ({
      message(line) {
        const callback = () => fired++;
        const timer = context.timer(callback);
        timer.start(1);
        if (callbacks.push(new WeakRef(callback)) % 2) timer.cancel();
      },
    }));
    net.connect(await serve((s) => s.pipe(wire.lines(), deadlines))).write('a\\n'.repeat(2000));
    await until(() => fired === 1000);
    await usage();
    return callbacks.filter((callback) => callback.deref()).length;`);
  expect(alive).toBeLessThan(5);
});
