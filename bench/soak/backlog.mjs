// 100 devices send as fast as they can, into a slow sink behind plain operators, in a server with a 128 MiB heap.
import { deepStrictEqual, ok } from 'node:assert';
import { once } from 'node:events';
import { connect } from 'node:net';
import { Readable } from 'node:stream';
import { here, withChild } from '../support.mjs';

const DEVICES = 100;
const ROWS = 100_000;

function* rowsOf(device) {
  for (let n = 0; n < ROWS; n += 1000) yield Array.from({ length: 1000 }, (_, i) => `${device},${n + i}\n`).join('');
}

/** `operators` is the module that the server takes `bufferTime` and `concatMap` from. */
export async function backlog(operators) {
  const node = [process.execPath, '--max-old-space-size=128', here('soak/sink.cjs'), operators];
  await withChild(node, async ({ ask }) => {
    const port = await ask();
    const send = (_, device) => once(Readable.from(rowsOf(device)).pipe(connect(port, '127.0.0.1')).resume(), 'close');
    await Promise.all(Array.from({ length: DEVICES }, send));
    const { stored, wrong, backlog, heapUsed } = await ask({});
    deepStrictEqual({ stored, wrong }, { stored: DEVICES * ROWS, wrong: 0 });
    ok(backlog <= 3000, `The backlog reached ${backlog} rows`);
    console.log(`Stored ${stored} rows in order (backlog ${backlog} rows, heap ${Math.round(heapUsed / 2 ** 20)} MiB)`);
  });
}
