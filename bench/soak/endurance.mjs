// Many short sessions through a faulty relay. Each client sends numbered lines, the last of which says so, and the
// server echoes them. Whichever end closes cleanly must have had them all, once and in order.
import { deepStrictEqual, ok } from 'node:assert';
import { once } from 'node:events';
import { readFileSync, readdirSync } from 'node:fs';
import { EMPTY, catchError, defer, lastValueFrom, tap } from 'rxjs';
import { connectWebSocket, detectIdle, lines, respond, serve, transmit } from 'rxwire';
import { acceptTcp, acceptWebSocket, connectTcp } from 'rxwire/node';
import { makePem, until } from '../support.mjs';
import { FAULTS, relay } from './relay.mjs';

const LINE_SIZE = 32;
const lineOf = (n, last) => `${n}${last ? '!' : ''}`.padEnd(LINE_SIZE - 1, '.');

const COMPLAINT = 'bad input'.padEnd(LINE_SIZE - 1, '.');

function seeded(seed) {
  let state = (seed % 2_147_483_646) + 1;
  return () => (state = (state * 48_271) % 2_147_483_647) / 2_147_483_647;
}

/** Follows one end of a session, and counts its ending in `tally`. */
const audit = (tally, onLast) => (session) =>
  defer(() => {
    let [count, complete, closes] = [0, false, 0];
    return session.pipe(
      tap((event) => {
        // Bad input ends in a graceful close, so it is up to the protocol to tell the other end.
        if (event.type === 'exceptionCaught') event.channel.write(COMPLAINT);
        else if (event.message === COMPLAINT) event.channel.close(new Error('The other end had bad input'));
        else if (event.type === 'messageReceived') {
          complete = event.message === lineOf(count, true);
          if (!complete && event.message !== lineOf(count, false)) tally.wrong++;
          count++;
          if (complete) onLast?.(event.channel);
        } else if (event.type === 'closed') {
          tally[++closes > 1 ? 'wrong' : event.error ? 'failed' : complete ? 'clean' : 'silent']++;
        }
      }),
    );
  });

function transports(pem) {
  const tcp = (port, tls) => connectTcp({ port, tls });
  return {
    tcp: { accept: acceptTcp, connect: tcp, faults: FAULTS, handshake: 0 },
    // Node.js cannot tell a TLS stream that is cut off by a bare FIN from one that ends with close_notify.
    tls: {
      accept: (options) => acceptTcp({ ...options, tls: { key: pem, cert: pem } }),
      connect: (port) => tcp(port, { ca: pem }),
      faults: FAULTS.slice(0, -1),
      handshake: 1000,
    },
    websocket: {
      accept: acceptWebSocket,
      connect: (port) => connectWebSocket({ url: `ws://127.0.0.1:${port}` }),
      faults: FAULTS,
      handshake: 200,
    },
  };
}

async function soak(name, { accept, connect, faults, handshake }, sessions, random) {
  const [clients, servers] = [0, 1].map(() => ({ clean: 0, failed: 0, silent: 0, wrong: 0 }));
  const framed = lines({ unterminated: 'fail' });
  const echo = respond((line) => (random() < 0.2 ? Promise.resolve(line) : line));
  const service = await new Promise((onListening) =>
    accept({ port: 0, onListening })
      .pipe(
        serve((session) => session.pipe(detectIdle({ bothMs: 60_000 }), framed, audit(servers), echo), {
          onError: () => servers.wrong++,
        }),
      )
      .subscribe(),
  );
  let harmful = 0;
  const front = relay(service.address.port, () => {
    const fault = faults[Math.floor(random() * faults.length)];
    harmful += Number(fault === 'reset' || fault === 'half-close');
    // On plain TCP a half-close between two lines is a proper end, so the cut falls inside one.
    const at = Math.floor(random() * (handshake + 10 * LINE_SIZE));
    return { fault, up: random() < 0.5, at: at % LINE_SIZE === 0 ? at + 1 : at, random };
  });
  await once(front.listen({ port: 0, host: '127.0.0.1', backlog: 4096 }), 'listening');
  const connector = connect(front.address().port);
  const halfCloses = name !== 'websocket';

  let started = 0;
  async function worker() {
    while (started++ < sessions) {
      const count = 1 + Math.floor(random() * 20);
      const script = transmit(
        Array.from({ length: count }, (_, n) => lineOf(n, n === count - 1)),
        { whenDone: halfCloses && random() < 0.5 ? 'end' : 'stay' },
      );
      await lastValueFrom(
        connector.pipe(
          framed,
          script,
          audit(clients, (channel) => channel.close()),
          catchError(() => EMPTY),
        ),
      );
    }
  }
  await Promise.all(Array.from({ length: 32 }, worker));
  await until(() => service.stats.currentSessions === 0);
  await service.shutdown();
  await once(front.close(), 'close');
  return { clients, servers, harmful };
}

async function footprint() {
  for (let i = 0; i < 4; i++) await new Promise((resolve) => setTimeout(resolve, 25)).then(globalThis.gc);
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  const listeners = process.eventNames().reduce((sum, name) => sum + process.listenerCount(name), 0);
  return {
    memory: heapUsed + arrayBuffers,
    left: {
      descriptors: readdirSync('/proc/self/fd').length,
      listeners,
      active: process.getActiveResourcesInfo().sort(),
    },
  };
}

export async function endurance(sessions, seed) {
  const random = seeded(seed * 7919);
  const all = Object.entries(transports(readFileSync(makePem())));
  const share = Math.ceil(sessions / all.length);
  console.log('Warming up');
  for (const [name, transport] of all) await soak(name, transport, 500, random);
  const before = await footprint();
  for (const [name, transport] of all) {
    const { clients, servers, harmful } = await soak(name, transport, share, random);
    console.log(
      `${name}: ${share} sessions, ${harmful} with a cut planned; clients ${JSON.stringify(clients)}; servers ${JSON.stringify(servers)}`,
    );
    deepStrictEqual(
      [clients.wrong, servers.wrong, clients.silent, servers.silent, clients.clean + clients.failed],
      [0, 0, 0, 0, share],
    );
    ok(clients.failed > 0 && clients.failed <= harmful, 'Only links that were cut may fail, and some of those must');
  }
  const after = await footprint();
  console.log(
    `Heap and buffers: ${(before.memory / 2 ** 20).toFixed(1)} MiB before, ${(after.memory / 2 ** 20).toFixed(1)} MiB after; left: ${JSON.stringify(after.left)}`,
  );
  deepStrictEqual(after.left, before.left);
  ok(after.memory - before.memory < 2 * 2 ** 20, 'The heap must stay flat');
}
