// Stores the numbered rows of many devices in a slow sink, and checks that each device's come once and in order.
const { setTimeout: sleep } = require('node:timers/promises');
const { getHeapStatistics } = require('node:v8');
const { map, tap } = require('rxjs');
const { lines, messages, serve } = require('rxwire');
const { acceptTcp } = require('rxwire/node');
const { bufferTime, concatMap } = require(process.argv[2]);

const next = new Map();
const seen = { read: 0, stored: 0, wrong: 0, backlog: 0, heapUsed: 0 };

function parse(line) {
  const [device, number] = line.split(',');
  return { device, number: Number(number) };
}

async function insert(rows) {
  await sleep(2);
  for (const { device, number } of rows) {
    seen.wrong += Number(number !== (next.get(device) ?? 0));
    next.set(device, number + 1);
  }
  seen.stored += rows.length;
  seen.heapUsed = Math.max(seen.heapUsed, getHeapStatistics().used_heap_size);
}

process.on('message', () => process.send(seen));
acceptTcp({ port: 0, onListening: ({ address }) => process.send(address.port) })
  .pipe(
    serve((session) => session.pipe(lines())),
    messages(),
    map(parse),
    tap(() => (seen.backlog = Math.max(seen.backlog, ++seen.read - seen.stored))),
    bufferTime(100, null, 1000),
    concatMap(insert),
  )
  .subscribe();
