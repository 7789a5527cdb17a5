// Whether cost grows faster than the work, and where a cached allocator wins. Each result is checked.
import { strictEqual } from 'node:assert';
import { cachedAllocator, createConnector, lengthPrefixed, lines, simpleAllocator } from 'rxwire';
import { memoryHub } from 'rxwire/gateway';
import { idleSessions } from './idle.mjs';
import { inTurn, median } from './support.mjs';

async function timed(work) {
  const times = [];
  for (let i = 0; i < 7; i++) {
    const start = performance.now();
    await work();
    times.push(performance.now() - start);
  }
  return median(times.slice(2));
}

function decodeInPieces(filter, size, pieceSize) {
  const isLines = filter === lines;
  const wire = Buffer.alloc(size + (isLines ? 1 : 4), 'a');
  if (isLines) wire[size] = 10;
  else wire.writeUInt32BE(size);
  return timed(() => {
    let host, decoded;
    const transport = {
      info: { name: 'bench', framing: 'stream', halfClose: true },
      start: (given) => (host = given).opened(),
      abort() {},
      end() {},
      close: () => host.closed(),
    };
    const subscription = createConnector(() => transport)
      .pipe(filter({ maxLength: size }))
      .subscribe(({ message }) => (decoded ??= message));
    for (let at = 0; at < wire.length; at += pieceSize) host.received(wire.subarray(at, at + pieceSize));
    subscription.unsubscribe();
    strictEqual(decoded.length, size);
  });
}

function publishTo(topics, subscribers, hubOptions) {
  return timed(async () => {
    const hub = memoryHub(hubOptions);
    let delivered = 0;
    for (let i = 0; i < topics * subscribers; i++) hub.subscribe(`t${i % topics}`).subscribe(() => delivered++);
    await new Promise(setImmediate);
    for (let i = 0; i < topics * 10; i++) await hub.publish(`t${i % topics}`, i);
    await hub.close();
    strictEqual(delivered, topics * subscribers * 10);
  });
}

const CASES = {
  'Sessions, each accepted and sent a line: 1,000 to 10,000': async (n) =>
    (await idleSessions('rxwire', 1000 * n)).cpu * n,
  'A frame in 1 KiB pieces: 1.6 to 16 MB': (n) => decodeInPieces(lengthPrefixed, 1_600_000 * n, 1024),
  'A line in 1 KiB pieces: 1.6 to 16 MB': (n) => decodeInPieces(lines, 1_600_000 * n, 1024),
  'A frame, one byte at a time: 30 to 300 kB': (n) => decodeInPieces(lengthPrefixed, 30_000 * n, 1),
  'A line, one byte at a time: 30 to 300 kB': (n) => decodeInPieces(lines, 30_000 * n, 1),
  'Topics, each with a subscriber: 3,000 to 30,000': (n) => publishTo(3000 * n, 1),
  'The same, in a hub that is full': (n) => publishTo(3000 * n, 1, { maxBytes: 1_000_000 * n }),
  'Subscribers to one topic: 10,000 to 100,000': (n) => publishTo(1, 10_000 * n),
};

/** How many times as long `more` takes as `less`, in each round. */
async function ratios(rounds, more, less) {
  const times = await inTurn(rounds, { more, less });
  return times.more.map((time, round) => time / times.less[round]);
}

/** For each case, how many times as long ten times the work takes. */
export async function growth(rounds) {
  const rows = [];
  for (const [name, cost] of Object.entries(CASES)) {
    const [large, small] = [10, 1].map((n) => () => cost(n));
    rows.push([name, await ratios(rounds, large, small)]);
  }
  return rows;
}

/** For each size, how many times as fast the cached allocator allocates, fills and frees. */
export async function allocators(rounds) {
  const rows = [];
  for (const size of [32, 256, 4096, 65_536, 262_144]) {
    const cost = (allocator) => () =>
      timed(() => {
        for (let i = 0; i < 2000; i++) allocator.allocate(size).fill(size, 1).free();
      });
    rows.push([size, await ratios(rounds, cost(simpleAllocator()), cost(cachedAllocator()))]);
  }
  return rows;
}
