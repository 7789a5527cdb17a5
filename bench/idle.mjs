// What idle sessions cost. Each has sent one line, and stays connected.
import { once } from 'node:events';
import { connect } from 'node:net';
import { here, inTurn, until, withChild } from './support.mjs';

export function idleSessions(peer, count) {
  return withChild([process.execPath, '--expose-gc', here('peers/idle.cjs'), peer], async ({ ask }) => {
    const port = await ask();
    const before = await ask({});
    const sockets = [];
    while (sockets.length < count) {
      const batch = Array.from({ length: 100 }, () => connect(port, '127.0.0.1').on('error', () => undefined));
      await Promise.all(batch.map((socket) => once(socket, 'connect').then(() => socket.write('hello\n'))));
      sockets.push(...batch);
    }
    const after = await until(async () => {
      const usage = await ask({});
      return usage.heard === count && usage;
    });
    for (const socket of sockets) socket.resetAndDestroy();
    return Object.fromEntries(['rss', 'heapUsed', 'cpu'].map((name) => [name, (after[name] - before[name]) / count]));
  });
}

export function idle(peers, rounds) {
  return inTurn(rounds, Object.fromEntries(peers.map((peer) => [peer, () => idleSessions(peer, 10_000)])));
}
