import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { pipe } from 'rxjs';
import { defineFilter, lines, respond } from 'rxwire';
import { acceptUdp, acceptWebSocket, writeTo } from 'rxwire/node';
import WebSocket from 'ws';
import { stepsOf, storyOf } from '../capture/steps';
import { afterTest, coded, dial, until } from '../support/harness';
import { captureOf, inspected, viewerOf } from '../support/inspector';

/** A server whose sessions are recorded from their start. */
async function recorded(protocol, accept = undefined) {
  const server = await inspected(protocol, {}, accept);
  return { ...server, viewer: await viewerOf(server.url) };
}

async function ask(port, text) {
  const socket = createSocket('udp4');
  afterTest(() => socket.close());
  socket.send(text, port, '127.0.0.1');
  await once(socket, 'message');
}

it('a wall clock that steps does not move its times', async () => {
  const { url, port, service } = await recorded(respond((bytes) => bytes));
  const began = performance.now();
  const peer = await dial(port);
  const realNow = Date.now;
  const clock = jest.spyOn(Date, 'now');
  afterTest(() => clock.mockRestore());
  for (const step of [0, 3_600_000]) {
    clock.mockImplementation(() => realNow() + step);
    peer.socket.write('a');
    await once(peer.socket, 'data');
  }
  clock.mockRestore();
  const steps = stepsOf(await captureOf(url, service.channels[0].id));
  expect(steps.length).toBe(4);
  expect(steps[3][0]).toBeLessThanOrEqual(performance.now() - began + 2);
});

it('our half-close is there while the session lasts, and before the input that followed it', async () => {
  const protocol = pipe(
    lines(),
    respond((_, channel) => void channel.end()),
  );
  const { url, port, service } = await recorded(protocol);
  const [stalled, peer] = [await dial(port, { allowHalfOpen: true }), await dial(port, { allowHalfOpen: true })];
  await until(() => service.channels.length === 2);
  const [first, second] = service.channels;
  for (const { socket } of [stalled, peer]) {
    socket.write('a\n');
    await once(socket, 'end');
  }
  expect(storyOf(await captureOf(url, first.id))).toEqual(['client: a\n', 'server: end']);
  peer.socket.end('b\n');
  await until(() => second.state === 'closed');
  expect(storyOf(await captureOf(url, second.id))).toEqual([
    'client: a\n',
    'server: end',
    'client: b\n',
    'client: end',
  ]);
});

it('a WebSocket that the peer closes ends first on its side', async () => {
  const { url, port, service } = await recorded(
    respond(() => undefined),
    (more) => acceptWebSocket({ port: 0, ...more }),
  );
  const peer = new WebSocket(`ws://127.0.0.1:${port}`);
  await once(peer, 'open');
  const channel = await until(() => service.channels[0]);
  peer.close();
  await until(() => channel.state === 'closed');
  expect(storyOf(await captureOf(url, channel.id))).toEqual(['client: end', 'server: end']);
});

it('a write that a filter cuts up is one datagram, and one that the link refuses is none', async () => {
  const inParts = defineFilter((context) => ({ write: (parts) => parts.forEach((part) => context.write(part)) }));
  const burst = respond((_, channel) => {
    channel.write(['a', Buffer.from('b')]);
    expect(() => channel.write(['c', 'x'.repeat(65_507)])).toThrow(coded('UNENCODABLE'));
    channel.write(['d']);
    channel.write(['e', 'f']);
  });
  const { url, port, service } = await recorded(pipe(inParts, burst), (more) => acceptUdp({ port: 0, ...more }));
  await ask(port, '?');
  const story = storyOf(await captureOf(url, service.channels[0].id));
  expect(story).toEqual(['client: ?', 'server: ab', 'server: d', 'server: ef']);
});

it('with perPeer: false, the datagrams of all peers are one connection', async () => {
  const protocol = respond((datagram, channel) => void writeTo(channel, datagram.sender, 'seen'));
  const { url, port, service, viewer } = await recorded(protocol, (more) =>
    acceptUdp({ port: 0, perPeer: false, ...more }),
  );
  const { id } = await until(() => service.channels[0]);
  await viewer.view(id);
  for (const text of ['a', 'b']) await ask(port, text);
  expect(storyOf(await captureOf(url, id))).toEqual(['client: a', 'server: seen', 'client: b', 'server: seen']);
});
