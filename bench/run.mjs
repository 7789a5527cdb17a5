// usage: npm run bench -- [--rounds 5] [--only frames,bulk]
// A whole run rewrites the figures and the chart of docs/performance.md, which has the method and the prerequisites.
import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { cpus } from 'node:os';
import { parseArgs } from 'node:util';
import { chart } from './chart.mjs';
import { fanOut } from './fan-out.mjs';
import { allocators, growth } from './growth.mjs';
import { idle } from './idle.mjs';
import { here, median } from './support.mjs';
import { throughput } from './throughput.mjs';

const { values: options } = parseArgs({
  options: { rounds: { type: 'string', default: '5' }, only: { type: 'string' } },
});
const rounds = Number(options.rounds);
const wanted = (name) => options.only?.split(',').includes(name) ?? true;
execFileSync('taskset', ['-acp', '1', `${process.pid}`]);

const PIPELINED = { mode: 'lines', connections: 64, depth: 64, size: 32 };
const BULK = { mode: 'frames', connections: 8, depth: 8, size: 65_536 };
/** More in flight than one of our reads takes. `BULK` just fits in one, which flatters us. */
const UNEVEN = { ...BULK, depth: 12, size: 50_000 };
const FIELD = ['Netty', 'rxwire', 'node:net', 'C floor'];
const requests = (shape) => (peers) => throughput(shape, peers, rounds);
const deliveries = (burst) => (peers) => fanOut(burst, peers, rounds);

/** For each case: how it is run, then groups of servers. The first of a group is what the others are compared with. */
const CASES = {
  pipelined: [
    requests(PIPELINED),
    [...FIELD, 'MINA'],
    ['rxwire', 'an unwatched inspector', 'ten forwarding filters', 'ten observing filters'],
  ],
  frames: [requests({ ...PIPELINED, mode: 'frames', size: 64 }), FIELD],
  pingpong: [requests({ ...PIPELINED, depth: 1 }), FIELD],
  bulk: [requests(BULK), ['Netty', 'rxwire', 'rxwire, lend', 'node:net', 'C floor']],
  proxy: [requests({ ...BULK, proxied: true }), ['Netty proxy', 'rxwire', 'node:net']],
  uneven: [requests(UNEVEN), ['Netty', 'rxwire, lend']],
  'uneven proxy': [requests({ ...UNEVEN, proxied: true }), ['Netty proxy', 'rxwire']],
  realistic: [requests({ mode: 'json', connections: 64, depth: 8, size: 8 }), ['node:net', 'rxwire']],
  tls: [requests({ ...PIPELINED, tls: true }), ['node:tls', 'rxwire']],
  bursts: [deliveries(20), ['Socket.IO', 'rxwire', 'rxwire gateway', 'ws', 'one write']],
  singles: [deliveries(1), ['Socket.IO', 'rxwire', 'rxwire gateway', 'ws']],
};

const figure = (value) => Number(value.toPrecision(3)).toLocaleString('en');
const range = (values, digits) => `${Math.min(...values).toFixed(digits)} to ${Math.max(...values).toFixed(digits)}`;
const table = (head, rows) => [head, head.map(() => '---'), ...rows].map((row) => `| ${row.join(' | ')} |`).join('\n');
const typical = (results, name) => figure(median(results.map((result) => result[name])));

/** A ratio is taken within each round, since the machine's speed drifts between them. */
function compare(results, base, name) {
  const ratios = results.map((result, round) => result[name] / base[round][name]);
  const ratio = median(ratios);
  return { ratio, cells: results === base ? ['1', ''] : [`**${ratio.toFixed(2)}**`, range(ratios, 2)] };
}

const [sections, speeds, bars] = [[], [], []];
for (const [name, [run, ...groups]] of Object.entries(CASES).filter(([name]) => wanted(name))) {
  const results = await run([...new Set(groups.flat())]);
  for (const group of groups) {
    for (const peer of group) {
      const { ratio, cells } = compare(results[peer], results[group[0]], 'perSecond');
      const measured = ['perSecond', 'cpu'].map((column) => typical(results[peer], column));
      speeds.push([peer === group[0] ? name : '', peer, ...measured, ...cells]);
      if (peer.startsWith('rxwire') && peer !== group[0])
        bars.push({ label: `${name}: ${peer}, against ${group[0]}`, ratio });
      console.log(speeds.at(-1).join('  '));
    }
  }
}
if (speeds.length > 0) sections.push(table(['Case', 'Server', 'Per second', 'CPU µs each', 'Ratio', 'Range'], speeds));

if (wanted('latency')) {
  const results = await throughput({ ...PIPELINED, connections: 1, depth: 1 }, FIELD, rounds);
  const rows = FIELD.map((peer) => [peer, ...['p50', 'p99', 'cpu'].map((column) => typical(results[peer], column))]);
  sections.push(table(['A lone request', 'p50, µs', 'p99, µs', 'CPU µs each'], rows));
}
if (wanted('idle')) {
  const results = await idle(['node:net', 'rxwire'], rounds);
  const rows = Object.entries(results).map(([peer, runs]) => [
    peer,
    ...['heapUsed', 'rss'].map((column) => typical(runs, column)),
    ...compare(runs, results['node:net'], 'rss').cells,
  ]);
  sections.push(table(['Bytes for each of 10,000 idle sessions', 'Heap', 'Resident', 'Ratio', 'Range'], rows));
}
const times = (rows) =>
  rows.map(([name, ratios]) => [name.toLocaleString('en'), `${median(ratios).toFixed(1)}×`, range(ratios, 1)]);
if (wanted('growth')) sections.push(table(['Ten times the work', 'Time taken', 'Range'], times(await growth(rounds))));
if (wanted('allocators'))
  sections.push(
    table(
      ['Buffer size in bytes', "Cached allocator's speed, against the simple one", 'Range'],
      times(await allocators(rounds)),
    ),
  );

const versionOf = (name) => JSON.parse(readFileSync(here('../node_modules', name, 'package.json'))).version;
const debian = (name) => execFileSync('dpkg-query', ['-Wf', '${source:Upstream-Version}', name]);
const setting = `Medians of ${rounds} rounds on ${cpus().length} cores (${cpus()[0].model.trim()}), with Node.js ${process.versions.node}, Netty ${debian('libnetty-java')}, MINA ${debian('libmina2-java')}, ws ${versionOf('ws')} and Socket.IO ${versionOf('socket.io')}.`;
const report = [setting, ...sections].join('\n\n');
console.log(`\n${report}`);

if (!options.only) {
  const page = here('../docs/performance.md');
  writeFileSync(
    page,
    readFileSync(page, 'utf8').replace(/(<!-- figures -->)[^]*(<!-- \/figures -->)/, `$1\n\n${report}\n\n$2`),
  );
  writeFileSync(here('../docs/performance.svg'), chart(bars));
  execFileSync(process.execPath, [
    createRequire(import.meta.url).resolve('prettier/bin/prettier.cjs'),
    '--write',
    page,
  ]);
}
