import { randomBytes } from 'node:crypto';
import { readFileSync, readdirSync, readlinkSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { identity } from 'rxjs';
import { lines, respond } from 'rxwire';
import { connectTcp, sendFile } from 'rxwire/native';
import { compress, secure } from 'rxwire/node';
import { ca, localhost } from '../support/certificates';
import { caught, coded, dial, listen, record, scratchFolder, turns, until } from '../support/harness';
import { run } from '../support/processes';

const CONTENT = randomBytes(12_000_000);

function file(content = CONTENT) {
  const path = join(scratchFolder(), 'file');
  writeFileSync(path, content);
  return path;
}

function isOpen(path) {
  const targetOf = (name) => {
    try {
      return readlinkSync(`/proc/self/fd/${name}`);
    } catch {
      return undefined;
    }
  };
  return readdirSync('/proc/self/fd').some((name) => targetOf(name) === path);
}

async function linked(protocol = identity, options = {}) {
  const server = await listen(protocol, options);
  const peer = await dial(server.port);
  const session = await server.session();
  return { peer, session, channel: (await session.event('opened')).channel };
}

it.each([
  ['a native link', {}, {}, undefined],
  ['the tls option', { tls: localhost }, { tls: { ca } }, undefined],
  ['secure', {}, {}, [secure(localhost), secure({ ca })]],
])('on %s, files keep their place among writes and a close', async (_, serverOptions, clientOptions, layers) => {
  const path = file();
  const server = await listen(layers?.[0], serverOptions);
  const client = record(connectTcp({ port: server.port, ...clientOptions }).pipe(layers?.[1] ?? identity));
  const { channel } = await (await server.session()).event('opened');
  channel.write('<');
  const sizes = [
    sendFile(channel, path),
    sendFile(channel, path, { start: 5, length: 3 }),
    sendFile(channel, file('')),
  ];
  channel.write('>');
  channel.close();
  expect(await Promise.all(sizes)).toEqual([CONTENT.length, 3, 0]);
  expect((await client.event('closed')).error).toBeUndefined();
  const expected = Buffer.concat([Buffer.from('<'), CONTENT, CONTENT.subarray(5, 8), Buffer.from('>')]);
  expect([Buffer.concat(client.messages).equals(expected), channel.stats.bytesWritten, isOpen(path)]).toEqual([
    true,
    expected.length,
    false,
  ]);
});

it('the kernel sends it, to a peer that has half-closed', async () => {
  const [path, trace, copy] = [file(), file(''), file('')];
  const script = `const { respond, serve } = require('rxwire'), { acceptTcp, sendFile } = require('rxwire/native');
    const onListening = (service) => require('node:child_process').exec('echo | nc -N 127.0.0.1 ' + service.address.port + ' >${copy}', () => service.shutdown());
    acceptTcp({ port: 0, onListening }).pipe(serve(respond((_, channel) => void sendFile(channel, '${path}')))).subscribe();`;
  expect(await run('strace', ['-o', trace, '-e', 'trace=sendfile', process.execPath, '-e', script])).toEqual({
    code: 0,
    output: '',
  });
  const sent = Array.from(readFileSync(trace, 'utf8').matchAll(/^sendfile.* = (\d+)$/gm), ([, count]) => Number(count));
  expect([sent.reduce((a, b) => a + b), readFileSync(copy).equals(CONTENT)]).toEqual([CONTENT.length, true]);
});

it('waits for the link to open, and for a hold on writes', async () => {
  const server = await listen();
  const { channel } = record(connectTcp({ port: server.port }));
  const release = channel.hold('writes');
  const sent = sendFile(channel, file('hello'));
  const session = await server.session();
  await turns(50);
  expect(session.text).toBe('');
  release();
  await until(() => session.text === 'hello');
  expect(await sent).toBe(5);
});

describe('through a filter that needs the bytes', () => {
  it('it is read and written', async () => {
    const server = await listen(compress());
    const client = record(connectTcp({ port: server.port }).pipe(compress()));
    const { channel } = await (await server.session()).event('opened');
    expect(await sendFile(channel, file(), { length: 900_000 })).toBe(900_000);
    channel.close();
    await client.event('closed');
    expect(Buffer.concat(client.messages).equals(CONTENT.subarray(0, 900_000))).toBe(true);
  });

  it('a write in the middle of it is an error', async () => {
    const { channel } = await linked(compress());
    const sent = caught(sendFile(channel, file()));
    channel.write('trailer');
    expect([await sent, channel.state]).toEqual([coded('INVALID_STATE', /await sendFile/), 'closed']);
  });
});

it('leaves the session as it is when it can not begin', async () => {
  const { channel } = await linked();
  const [folder, path] = [scratchFolder(), file('12345')];
  await run('mkfifo', [join(folder, 'fifo')]);
  const attempts = [
    [join(folder, 'none')],
    [folder],
    [join(folder, 'fifo')],
    [path, { start: 3, length: 3 }],
    [path, { start: -1 }],
  ];
  expect(await Promise.all(attempts.map((args) => caught(sendFile(channel, ...args))))).toEqual([
    coded('ENOENT'),
    coded('INVALID_OPTION', /not an ordinary file/),
    coded('INVALID_OPTION', /not an ordinary file/),
    coded('OUT_OF_RANGE', /ends at 6.* has 5 bytes/),
    coded('INVALID_OPTION', /start/),
  ]);
  expect([channel.state, isOpen(path)]).toEqual(['open', false]);
  channel.end();
  expect(await caught(sendFile(channel, path))).toEqual(coded('CLOSED'));
  const framed = await linked((session) => session.pipe(lines(), respond(identity)));
  expect(await caught(sendFile(framed.channel, path))).toEqual(coded('INVALID_STATE', /beneath the framer/));
});

it.each([
  ['the peer does not read', { writeTimeoutMs: 200 }, () => undefined, /WRITE_TIMEOUT/],
  ['the peer resets', {}, ({ socket }) => socket.resetAndDestroy(), /ECONNRESET|EPIPE/],
  ['the file shrinks', {}, ({ socket }, path) => (truncateSync(path, 11_000_000), socket.resume()), /TRUNCATED/],
])('fails with its session, and counts the rest as unsent, if %s', async (_, options, disturb, code) => {
  const { peer, session, channel } = await linked(identity, { sendBufferSize: 100_000, ...options });
  const path = file();
  peer.socket.pause();
  const sent = caught(sendFile(channel, path));
  await until(() => channel.stats.bytesWritten > 0);
  disturb(peer, path);
  const { error, unsentBytes } = await session.event('closed');
  expect([await sent, error.code]).toEqual([error, expect.stringMatching(code)]);
  expect([unsentBytes + channel.stats.bytesWritten, isOpen(path)]).toEqual([CONTENT.length, false]);
});
