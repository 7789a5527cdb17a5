// WebSocket fan-out: deliveries for each second of the server's CPU time. Every client checks every message.
import { connect } from 'node:net';
import { here, sideBySide, withChild } from './support.mjs';

const CLIENTS = 500;
const textOf = (n) => `<${n}>`.padEnd(64, '.');

/** For each server: the path, and what a client does with a message before it is ready. */
const GREETINGS = {
  rxwire: { path: '/' },
  ws: { path: '/' },
  'one write': { path: '/' },
  'rxwire gateway': {
    path: '/',
    opening: ['["hello",1]', '["open",1,"news",{"credit":256}]'],
    isReady: (text) => text.startsWith('["at"'),
    credit: '["credit",1,128]',
  },
  'Socket.IO': {
    path: '/socket.io/?EIO=4&transport=websocket',
    opening: ['40'],
    isReady: (text) => text.startsWith('40'),
  },
};

/** As little of a WebSocket client as it takes, so that 500 of them keep up on one core. */
function client(port, { path, opening = [], isReady, credit }, onMessage) {
  const socket = connect({ port, host: '127.0.0.1', noDelay: true });
  const send = (text) =>
    socket.write(Buffer.concat([Buffer.of(0x81, 0x80 | text.length, 0, 0, 0, 0), Buffer.from(text)]));
  socket.write(
    `GET ${path} HTTP/1.1\r\nHost: a\r\nUpgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: ${'A'.repeat(22)}==\r\n\r\n`,
  );
  let [rest, upgraded, ready, next] = ['', false, !isReady, 0];
  return new Promise((resolve, reject) => {
    socket.on('error', reject).on('data', (chunk) => {
      rest += chunk.latin1Slice();
      if (!upgraded) {
        if (!rest.includes('\r\n\r\n')) return;
        [rest, upgraded] = [rest.slice(rest.indexOf('\r\n\r\n') + 4), true];
        opening.forEach(send);
      }
      while (rest.length >= 2) {
        const short = rest.charCodeAt(1) < 126;
        const end = short ? 2 + rest.charCodeAt(1) : 4 + rest.charCodeAt(2) * 256 + rest.charCodeAt(3);
        if (!(rest.length >= end)) break;
        const text = rest.slice(short ? 2 : 4, end);
        const isControlFrame = (rest.charCodeAt(0) & 0x08) !== 0;
        rest = rest.slice(end);
        if (isControlFrame) continue;
        if (!ready) ready = isReady(text);
        else if (!text.includes(textOf(next++))) throw new Error(`Expected message ${next - 1}, but got ${text}`);
        else {
          if (credit && next % 128 === 0) send(credit);
          onMessage();
        }
      }
      if (ready) resolve(socket);
    });
  });
}

function start(peer, burst, use) {
  return withChild(['taskset', '-c', 0, process.execPath, here('peers/fan-out.cjs'), peer], async ({ child, ask }) => {
    const port = await ask();
    let [missing, arrived, sent] = [0, undefined, 0];
    const sockets = await Promise.all(
      Array.from({ length: CLIENTS }, () => client(port, GREETINGS[peer], () => --missing === 0 && arrived())),
    );
    async function sendFor(durationMs) {
      const [before, first] = [await ask({}), sent];
      for (const end = Date.now() + durationMs; Date.now() < end;) {
        missing = CLIENTS * burst;
        child.send({ texts: Array.from({ length: burst }, () => textOf(sent++)) });
        await new Promise((resolve) => (arrived = resolve));
      }
      const after = await ask({});
      const cpu = (after.user + after.system - before.user - before.system) / ((sent - first) * CLIENTS);
      return { cpu, perSecond: 1e6 / cpu };
    }
    await sendFor(1500);
    await use(() => sendFor(400));
    for (const socket of sockets) socket.destroy();
  });
}

export const fanOut = (burst, peers, rounds) => sideBySide(rounds, peers, (peer, use) => start(peer, burst, use));
