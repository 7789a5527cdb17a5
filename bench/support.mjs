import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const here = (...parts) => join(fileURLToPath(new URL('.', import.meta.url)), ...parts);
export function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

export const scratch = mkdtempSync(join(tmpdir(), 'rxwire-bench-'));
process.on('exit', () => rmSync(scratch, { recursive: true }));

/** Writes a key and a certificate for 127.0.0.1 into one file. */
export function makePem() {
  const path = join(scratch, 'server.pem');
  const flags = [
    '-x509',
    '-newkey',
    'ec',
    '-pkeyopt',
    'ec_paramgen_curve:P-256',
    '-nodes',
    '-subj',
    '/CN=localhost',
    '-addext',
    'subjectAltName=IP:127.0.0.1',
  ];
  execFileSync('openssl', ['req', ...flags, '-keyout', path, '-out', path], { stdio: 'ignore' });
  return path;
}

/** Runs `work` against a child process, and ends the child afterwards. `ask` sends it a message and awaits its answer. */
export async function withChild([command, ...args], work, env = {}) {
  const child = spawn(command, args.map(String), {
    stdio: ['ignore', 'ignore', 'inherit', 'ipc'],
    env: { ...process.env, ...env },
  });
  const exited = once(child, 'exit');
  const died = exited.then(([code, signal]) => Promise.reject(new Error(`The server exited with ${code ?? signal}`)));
  const ask = async (message) => {
    if (message) child.send(message);
    return (await once(child, 'message'))[0];
  };
  // A check that throws in an event handler ends this process without the `finally`.
  const kill = () => child.kill('SIGKILL');
  process.setMaxListeners(process.getMaxListeners() + 1).once('exit', kill);
  try {
    return await Promise.race([work({ child, ask }), died]);
  } finally {
    process.setMaxListeners(process.getMaxListeners() - 1).off('exit', kill);
    kill();
    await exited;
  }
}

/** Runs each of `contenders` in turn, round after round, and gives each one's results. */
export async function inTurn(rounds, contenders) {
  const results = Object.fromEntries(Object.keys(contenders).map((name) => [name, []]));
  for (let round = 0; round < rounds; round++) {
    for (const [name, run] of Object.entries(contenders)) results[name].push(await run());
  }
  return results;
}

const TURNS = 6;

/**
 * Gives each peer's result for each round. A round starts every peer afresh and measures them in short turns, so that
 * a drift in the machine's speed hits all alike. `start(peer, use)` passes `use` a function that measures one turn,
 * as an object of numbers.
 */
export async function sideBySide(rounds, peers, start) {
  const results = Object.fromEntries(peers.map((peer) => [peer, []]));
  async function round(measures) {
    if (measures.length < peers.length)
      return start(peers[measures.length], (measure) => round([...measures, measure]));
    const means = peers.map(() => ({}));
    for (let turn = 0; turn < TURNS; turn++) {
      for (const [n, measure] of measures.entries()) {
        for (const [name, value] of Object.entries(await measure()))
          means[n][name] = (means[n][name] ?? 0) + value / TURNS;
      }
    }
    peers.forEach((peer, n) => results[peer].push(means[n]));
  }
  for (let i = 0; i < rounds; i++) await round([]);
  return results;
}

export async function until(condition, timeoutMs = 60_000) {
  const deadline = Date.now() + timeoutMs;
  for (;;) {
    const result = await condition();
    if (result) return result;
    if (Date.now() > deadline) throw new Error(`Still waiting for ${condition}`);
    await new Promise((resolve) => setTimeout(resolve, 10));
  }
}
