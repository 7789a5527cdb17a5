import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { lastValueFrom, pipe, tap } from 'rxjs';
import { defineFilter, lengthPrefixed, lines, respond, text, transmit } from 'rxwire';
import { acceptUdp, connectUdp, firewall, openUdpSession, writeTo } from 'rxwire/node';
import { afterTest, coded, listen, record, until, warnings, turns } from '../../support/harness';

const server = (filter = pipe(), options = {}) =>
  listen((session) => session.pipe(filter), { port: 0, ...options }, acceptUdp);
const echo = respond((datagram) => datagram);

async function peer(host = '127.0.0.1') {
  const socket = createSocket('udp4');
  const datagrams = [];
  socket.on('message', (datagram) => datagrams.push(datagram.toString('latin1')));
  await once(socket.bind(0, host), 'listening');
  afterTest(() => socket.close());
  const send = (port, ...texts) => texts.forEach((text) => socket.send(text, port, '127.0.0.1'));
  return { datagrams, send, address: { host, port: socket.address().port } };
}

it('gives each address a session, up to maxSessions, until it expires', async () => {
  const warned = warnings();
  const bound = await server(echo, { maxSessions: 2, expiryMs: 300 });
  const peers = [await peer(), await peer(), await peer()];
  for (const { send } of peers) send(bound.port, 'a', '');
  await until(() => bound.service.stats.refusedSessions === 2 && peers[1].datagrams.length === 2);
  expect(peers.map(({ datagrams }) => datagrams)).toEqual([['a', ''], ['a', ''], []]);
  expect(bound.sessions.map(({ channel }) => channel.remoteAddress)).toEqual([peers[0].address, peers[1].address]);
  expect((await bound.sessions[0].event('closed')).error).toBeUndefined();
  peers[2].send(bound.port, 'b');
  await until(() => peers[2].datagrams[0] === 'b');
  expect(warned).toEqual([expect.stringMatching(/2 sessions; maxSessions.*perPeer: false/)]);
});

it('makes one datagram of one write, whatever its filters do', async () => {
  const inParts = defineFilter((context) => ({
    write: (body) => ['<', body, '>'].forEach((part) => context.write(part)),
  }));
  const listener = await peer();
  record(connectUdp(listener.address).pipe(inParts, lengthPrefixed({ size: 1 }), transmit(['a', 'b'])));
  await until(() => listener.datagrams.length === 2);
  expect(listener.datagrams).toEqual(['<\x01a>', '<\x01b>']);
});

it('never carries a frame over into the next datagram', async () => {
  const bound = await server(lengthPrefixed({ size: 1, onInvalid: 'skip' }));
  (await peer()).send(bound.port, '\x01a\x05b', '\x01c');
  await (await bound.session()).received(2);
  expect([bound.sessions[0].text, bound.sessions[0].all('exceptionCaught')[0].error.code]).toEqual(['ac', 'TRUNCATED']);
});

describe('a bad datagram costs no other', () => {
  const sendAll = async (bound, texts) =>
    (await peer()).send(bound.port, ...texts.map((each) => Buffer.from(each, 'latin1')));

  it("by default, those behind it go to the peer's next session", async () => {
    const seen = [];
    const slowly = respond((line, { service }) =>
      until(() => service.stats.bytesRead >= 2).then(() => void seen.push(line)),
    );
    const bound = await server(pipe(text(), slowly));
    await sendAll(bound, ['a', '\xff', 'b', '\xff', 'c', 'd']);
    await until(() => seen.length === 4);
    expect([seen.join(''), bound.sessions.length, bound.service.stats.droppedMessages]).toEqual(['abcd', 3, 0]);
  });

  it('with skip, also where a stream could not go on', async () => {
    const bound = await server(lengthPrefixed({ size: 1, adjustment: -2, onInvalid: 'skip' }));
    await sendAll(bound, ['\x00junk', '\x03a']);
    await (await bound.session()).received(1);
    expect([bound.sessions[0].text, bound.sessions[0].channel.state]).toEqual(['a', 'open']);
  });
});

it.each([
  ['127.0.0.1', 65_507],
  ['::1', 65_527],
])('fails an oversized write alone on %s', async (host, limit) => {
  const client = record(connectUdp((await server(echo, { host })).address));
  await client.event('opened');
  expect(() => client.channel.write(new Uint8Array(limit + 1))).toThrow(coded('UNENCODABLE', new RegExp(`${limit}`)));
  client.channel.write(new Uint8Array(limit));
  expect((await client.received(1))[0]).toHaveLength(limit);
});

it('keeps a bounded queue during a hold, and counts the drops', async () => {
  let release;
  const warned = warnings();
  const bound = await server(
    tap(({ type, channel }) => type === 'created' && (release = channel.hold('reads'))),
    { maxHeldDatagrams: 3 },
  );
  (await peer()).send(bound.port, ...'0123456789');
  await until(() => bound.service.stats.droppedMessages === 6);
  release();
  expect(bound.sessions[0].text).toBe('0123');
  expect(warned).toEqual([expect.stringMatching(/dropped.*maxHeldDatagrams/)]);
});

it('opens a session towards an address, and writes to another through the pipeline', async () => {
  const bound = await server(pipe(lines(), transmit(['hello'])));
  const [first, second] = [await peer(), await peer()];
  openUdpSession(bound.service, first.address);
  writeTo(bound.sessions[0].channel, second.address, 'aside');
  bound.sessions[0].channel.write('again');
  first.send(bound.port, 'reply');
  await until(() => first.datagrams.length + second.datagrams.length === 3);
  expect([first.datagrams, second.datagrams, await bound.sessions[0].received(1)]).toEqual([
    ['hello\n', 'again\n'],
    ['aside\n'],
    ['reply'],
  ]);
  expect(() => openUdpSession(bound.service, { host: 'name', port: 1 })).toThrow(coded('INVALID_OPTION', /IPv4/));
});

it('broadcasts on the loopback network only when it is allowed to', async () => {
  const bound = await server(pipe(), { host: '127.255.255.255' });
  await expect(lastValueFrom(connectUdp(bound.address))).rejects.toEqual(coded('EACCES'));
  record(connectUdp({ ...bound.address, broadcast: true }).pipe(transmit(['all'])));
  await until(() => bound.sessions[0]?.text === 'all');
});

it('errors if a multicast group is refused', async () => {
  await expect(server(pipe(), { multicast: { groups: ['127.0.0.1'] } })).rejects.toEqual(coded('EINVAL'));
});

it('errors on a port that is taken, frees its own at shutdown, and tells a client that nobody listens', async () => {
  const bound = await server();
  await expect(server(pipe(), { port: bound.port })).rejects.toEqual(coded('EADDRINUSE'));
  await bound.service.shutdown();
  await expect(lastValueFrom(connectUdp(bound.address).pipe(transmit(['x'])))).rejects.toEqual(coded('ECONNREFUSED'));
  expect((await server(pipe(), { port: bound.port })).port).toBe(bound.port);
});

describe('with one session for all peers', () => {
  const forAll = (filter, options = {}) => server(filter, { perPeer: false, maxSessions: 1, ...options });

  it('keeps nothing for a peer, and replies to each', async () => {
    const shout = respond((datagram, channel) => void writeTo(channel, datagram.sender, `${datagram}`.toUpperCase()));
    const bound = await forAll(shout, { expiryMs: 1 });
    const peers = await Promise.all(Array.from({ length: 20 }, () => peer()));
    peers.forEach(({ send }, i) => send(bound.port, `a${i}`));
    await until(() => peers.every(({ datagrams }, i) => datagrams[0] === `A${i}`));
    expect([bound.sessions.length, bound.sessions[0].channel.remoteAddress]).toEqual([1, undefined]);
  });

  it('can send first, returns a datagram to its sender, and refuses a write with no address', async () => {
    const [bound, other] = [await forAll(echo), await peer()];
    const { channel } = await bound.session();
    expect(() => channel.write('a')).toThrow(coded('UNENCODABLE', /writeTo/));
    writeTo(channel, other.address, 'first');
    other.send(bound.port, 'back');
    await until(() => `${other.datagrams}` === 'first,back');
  });

  it('is not ended by bad input', async () => {
    const [bound, other] = [await forAll(text()), await peer()];
    other.send(bound.port, 'a', Buffer.of(0xff), 'b', 'c');
    await until(() => `${bound.sessions.flatMap(({ messages }) => messages)}` === 'a,b,c');
  });

  it('keeps more during a hold than one peer may', async () => {
    const [bound, other] = [await forAll(pipe()), await peer()];
    const session = await bound.session();
    const release = session.channel.hold('reads');
    for (let i = 0; i < 60; i++) {
      other.send(bound.port, ...Array(20).fill('a'));
      await turns(3);
    }
    release();
    expect(await session.received(1200)).toHaveLength(1200);
  });

  it('has a firewall judge each datagram', async () => {
    const bound = await forAll(pipe(firewall({ deny: ['127.0.0.2'] }), text()));
    (await peer('127.0.0.2')).send(bound.port, 'denied');
    (await peer()).send(bound.port, 'allowed');
    await until(() => bound.sessions[0].channel.stats.droppedMessages === 1);
    expect(await bound.sessions[0].received(1)).toEqual(['allowed']);
  });

  it('lets nothing past a firewall that cannot see the sender', async () => {
    const bound = await forAll(pipe(text(), firewall({ deny: ['127.0.0.2'] })));
    (await peer()).send(bound.port, 'a');
    expect((await bound.sessions[0].event('closed')).error).toEqual(coded('INVALID_OPTION', /before any codec/));
    expect(bound.sessions[0].messages).toEqual([]);
  });
});
