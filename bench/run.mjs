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
const [FORWARDING, OBSERVING] = ['forwarding', 'observing'].map((kind) => `rxwire with ten ${kind} filters`);
const requests = (shape) => (peers) => throughput(shape, peers, rounds);

/** For each case: how it is run, and its comparisons as [ours, theirs, target]. */
const CASES = {
  pipelined: [
    requests(PIPELINED),
    [
      ['rxwire', 'Netty', 1.3],
      ['rxwire', 'MINA', 15],
      ['rxwire', 'net-tuned'],
      [FORWARDING, 'rxwire', 0.65],
      [OBSERVING, 'rxwire', 0.65],
    ],
  ],
  frames: [
    requests({ ...PIPELINED, mode: 'frames', size: 64 }),
    [
      ['rxwire', 'Netty', 1.2],
      ['rxwire', 'net-tuned'],
    ],
  ],
  pingpong: [
    requests({ ...PIPELINED, depth: 1 }),
    [
      ['rxwire', 'net-tuned', 0.95],
      ['rxwire', 'Netty'],
    ],
  ],
  bulk: [
    requests({ mode: 'frames', connections: 8, depth: 8, size: 65_536 }),
    [
      ['rxwire', 'net-tuned', 1.2],
      ['rxwire with a roomy heap', 'net-tuned with a roomy heap'],
      ['rxwire', 'Netty'],
    ],
  ],
  tls: [requests({ ...PIPELINED, tls: true }), [['rxwire', 'net-tuned', 0.75]]],
  bursts: [
    (peers) => fanOut(20, peers, rounds),
    [
      ['rxwire', 'ws', 15],
      ['rxwire', 'Socket.IO', 15],
      ['rxwire', 'one write'],
      ['rxwire gateway', 'Socket.IO', 8],
    ],
  ],
  singles: [
    (peers) => fanOut(1, peers, rounds),
    [
      ['rxwire', 'ws', 1],
      ['rxwire gateway', 'Socket.IO'],
    ],
  ],
};

const figure = (value) => Number(value.toPrecision(3)).toLocaleString('en');
const range = (values, digits) => `${Math.min(...values).toFixed(digits)} to ${Math.max(...values).toFixed(digits)}`;
const table = (head, rows) => [head, head.map(() => '---'), ...rows].map((row) => `| ${row.join(' | ')} |`).join('\n');

/** A ratio is taken within each round, since the machine's speed drifts between them. */
function compare(results, ours, theirs) {
  const ratios = results[ours].map((value, round) => value / results[theirs][round]);
  const ratio = median(ratios);
  return {
    ratio,
    cells: [
      figure(median(results[ours])),
      theirs,
      figure(median(results[theirs])),
      `**${ratio.toFixed(2)}**`,
      range(ratios, 2),
    ],
  };
}

const [sections, speeds, bars] = [[], [], []];
for (const [name, [run, comparisons]] of Object.entries(CASES).filter(([name]) => wanted(name))) {
  const results = await run([...new Set(comparisons.flatMap((comparison) => comparison.slice(0, 2)))]);
  for (const [ours, theirs, target] of comparisons) {
    const { ratio, cells } = compare(results, ours, theirs);
    const label = `${name}${ours.replace('rxwire', '')}`;
    speeds.push([label, ...cells, target ? `${target}: ${ratio >= target ? 'met' : '**missed**'}` : '']);
    if (theirs !== 'rxwire') bars.push({ label: `${label}, against ${theirs.split(' with ')[0]}`, ratio });
    console.log(speeds.at(-1).join('  '));
  }
}
sections.push(table(['Case', 'rxwire', 'Peer', 'Theirs', 'Ratio', 'Range', 'Target'], speeds));

if (wanted('idle')) {
  const rows = Object.entries(await idle(rounds)).map(([kind, results]) => {
    const { ratio, cells } = compare(results, 'rxwire', 'node:net');
    return [kind, ...cells, kind === 'resident' ? `at most 2: ${ratio <= 2 ? 'met' : '**missed**'}` : ''];
  });
  sections.push(
    table(['Bytes for each of 10,000 idle sessions', 'rxwire', 'Peer', 'Theirs', 'Ratio', 'Range', 'Target'], rows),
  );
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
