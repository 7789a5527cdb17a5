import fs, {
  mkdirSync,
  readFileSync,
  readdirSync,
  renameSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { delay, identity, pipe } from 'rxjs';
import { chainOf, defineFilter, filterChain, json, lengthPrefixed, lines, reconnect, respond, transmit } from 'rxwire';
import { acceptUdp, capture, connectTcp, connectUdp } from 'rxwire/node';
import { marbleSession, replayCapture, runMarbles } from 'rxwire/testing';
import {
  afterTest,
  coded,
  dial,
  hex,
  listen,
  numbers,
  record,
  scratchFolder,
  until,
  warnings,
} from '../support/harness';
import { transports } from '../support/transports';
import { recordingOf, sentBy, stepsOf, storyOf } from './steps';

const shout = pipe(
  lines(),
  respond((line) => line.toUpperCase()),
);
const newPath = () => join(scratchFolder(), 'a.pcapng');
const spy = (owner, name) => {
  const mock = jest.spyOn(owner, name);
  afterTest(() => mock.mockRestore());
  return mock;
};

/** Plays scripts in virtual time, each to a session with a capture of these options; they are clients. Gives what stopped it. */
async function play(options, ...scripts) {
  const errors = [];
  await runMarbles((helpers) => {
    for (const { pipeline = respond(identity), check, ...script } of scripts) {
      const recorded = pipe(capture({ onError: (error) => errors.push(error), ...options }), pipeline);
      const session = marbleSession(helpers, { framing: 'stream', encoding: 'utf8', ...script, pipeline: recorded });
      check?.(session);
    }
  });
  return errors;
}

describe('links', () => {
  it.each(transports)(
    '$name: both ends are recorded readably, and replay',
    async ({ name, accept, connect, layer }) => {
      const [path, clientPath] = [newPath(), newPath()];
      const line = 'é'.repeat(name === 'udp' ? 30_000 : 100_000);
      const server = await listen(pipe(layer?.server ?? identity, capture({ path }), shout), {}, accept);
      const asking = pipe(lines(), transmit(['hello', line]));
      const client = record(
        connect(server.address).pipe(layer?.client ?? identity, capture({ path: clientPath }), asking),
      );
      await client.received(2);
      client.channel.close();
      await client.event('closed');
      if (name !== 'udp') await (await server.session()).event('closed');
      for (const bytes of [readFileSync(path), readFileSync(clientPath)]) {
        expect(`${sentBy('client', bytes)}${sentBy('server', bytes)}`).toBe(
          `hello\n${line}\nHELLO\n${line.toUpperCase()}\n`,
        );
        expect(storyOf(bytes).filter((step) => /: (end|reset)$/.test(step))).toEqual(
          name === 'udp' ? [] : ['client: end', 'server: end'],
        );
      }
      expect(await replayCapture(readFileSync(path), { pipeline: shout })).toEqual(['hello', line]);
      expect(await replayCapture(readFileSync(clientPath), { pipeline: asking })).toEqual([
        'HELLO',
        line.toUpperCase(),
      ]);
    },
  );

  it('a write that a filter cuts up is one datagram, and one that the link refuses is none', async () => {
    const path = newPath();
    const inParts = defineFilter((context) => ({ write: (parts) => parts.forEach((part) => context.write(part)) }));
    const server = await listen(identity, {}, (options) => acceptUdp({ port: 0, ...options }));
    const burst = defineFilter(({ channel }) => ({
      event({ type }) {
        if (type !== 'opened') return;
        channel.write(['a', 'b']);
        expect(() => channel.write(['c', 'x'.repeat(65_507)])).toThrow(coded('UNENCODABLE'));
        channel.write(['d']);
        channel.write(['e', 'f']);
      },
    }));
    record(connectUdp(server.address).pipe(capture({ path }), inParts, burst));
    const arrived = await (await server.session()).received(3);
    expect(storyOf(readFileSync(path))).toEqual(arrived.map((bytes) => `client: ${Buffer.from(bytes)}`));
  });

  it('each link of a client that reconnects is a connection, and an attempt that fails is none', async () => {
    const path = newPath();
    const server = await listen(respond((_, channel) => channel.abort()));
    const client = record(
      connectTcp(server.address).pipe(reconnect({ minDelayMs: 1, maxDelayMs: 1 }), capture({ path }), transmit(['x'])),
    );
    await until(() => client.all('closed').length >= 2);
    client.subscription.unsubscribe();
    for (const connection of [1, 2])
      expect(storyOf(readFileSync(path), { connection })).toEqual(['client: x', 'server: reset']);
    await server.service.shutdown({ graceMs: 0 });
    const folder = scratchFolder();
    await record(connectTcp(server.address).pipe(capture({ folder }))).event('closed');
    expect(readdirSync(folder)).toEqual([]);
  });

  it('text on a byte link is recorded as the bytes that the peer got', async () => {
    const path = newPath();
    const server = await listen(
      pipe(
        capture({ path }),
        respond((_, channel) => ['é', '\ud83d', '\ude00'].forEach((text) => channel.write(text))),
      ),
    );
    const peer = await dial(server.port);
    peer.socket.end('?');
    await peer.closed;
    const got = await replayCapture(readFileSync(path), { side: 'client', pipeline: transmit(['?']) });
    expect(got).toEqual([new Uint8Array(peer.bytes)]);
  });

  it('frames that are lent are recorded and replayed as they were', async () => {
    const path = newPath();
    const echo = pipe(lengthPrefixed({ lend: true }), respond(identity));
    const frames = [1, 2, 3].map((byte) => new Uint8Array(byte * 40_000).fill(byte));
    const server = await listen(pipe(capture({ path }), echo));
    await record(connectTcp(server.address).pipe(lengthPrefixed(), transmit(frames, { whenDone: 'end' }))).event(
      'closed',
    );
    const bytes = readFileSync(path);
    expect(hex(sentBy('server', bytes))).toBe(hex(sentBy('client', bytes)));
    expect((await replayCapture(bytes, { pipeline: echo })).map(hex)).toEqual(frames.map(hex));
    await runMarbles((helpers) => {
      const a = sentBy('client', bytes);
      marbleSession(helpers, { pipeline: echo, framing: 'stream', input: 'aa', values: { a } }).expectOutput([a, a]);
    });
  });

  it('both ends of one link may share a file', async () => {
    const path = newPath();
    const server = await listen(pipe(capture({ path, serverPort: 502 }), shout));
    await record(
      connectTcp(server.address).pipe(capture({ path, serverPort: 502 }), lines(), transmit(['a'])),
    ).received(1);
    const ends = [1, 2].map((connection) => recordingOf(readFileSync(path), { connection, port: 502 }));
    expect(ends.map(({ side, client }) => [side, client.host]).sort()).toEqual([
      ['client', expect.anything()],
      ['server', expect.anything()],
    ]);
    expect(ends[0].client).not.toEqual(ends[1].client);
  });
});

describe("a session's life", () => {
  const doing = (action) => ({ check: (session) => session.act('--x', { x: action }) });
  const late = pipe(
    lines(),
    respond((line) => new Promise((resolve) => setTimeout(resolve, 9, line))),
  );

  it.each([
    [
      'a half-close',
      { input: '-a|', values: { a: 'a\n' }, pipeline: late },
      ['1 server a\n', '10 client a\n', '10 server end', '10 client end'],
    ],
    ["the peer's reset", { input: '-a#' }, ['1 server a', '1 client a', '2 server reset']],
    [
      'our end',
      { input: '---a|', pipeline: identity, ...doing((channel) => channel.end()) },
      ['2 client end', '3 server a', '4 server end'],
    ],
    ['our abort', doing((channel) => channel.abort()), ['2 client reset']],
    [
      'our abort after a half-close',
      { input: 'a|', values: { a: 'a\n' }, pipeline: late, ...doing((channel) => channel.abort()) },
      ['0 server a\n', '2 client reset'],
    ],
    [
      'a subscriber that leaves',
      { input: '-a', subscription: '^--!' },
      ['1 server a', '1 client a', '3 client end', '3 server end'],
    ],
    [
      'a stock operator above',
      { input: 'a---|', pipeline: pipe(delay(2), respond(identity)) },
      ['0 server a', '2 client a', '4 server end', '6 client end'],
    ],
  ])('%s is recorded with its time', async (_, script, expected) => {
    const path = newPath();
    await play({ path }, script);
    expect(stepsOf(readFileSync(path)).map((step) => step.join(' '))).toEqual(expected);
  });

  it('the error that ended it is a comment, escaped', async () => {
    const path = newPath();
    await play(
      { path },
      doing((channel) => channel.close(new RangeError('a\nb'))),
    );
    expect(readFileSync(path, 'latin1')).toContain('"RangeError": a\\u{a}b');
  });

  it('input is in the file before the pipeline sees it, and bytes that change after a write are not', async () => {
    const path = newPath();
    const seen = [];
    const handler = (_, channel) => {
      const bytes = Buffer.from('b');
      seen.push(storyOf(readFileSync(path)));
      channel.write(bytes);
      bytes.fill('!');
    };
    await play({ path }, { input: 'a', pipeline: respond(handler) });
    expect([seen, storyOf(readFileSync(path))]).toEqual([[['server: a']], ['server: a', 'client: b']]);
  });

  it('it can be put into a live chain and taken out, with no false opening or end', async () => {
    const path = newPath();
    await runMarbles((helpers) => {
      const session = marbleSession(helpers, { pipeline: pipe(filterChain([]), respond(identity)), input: 'a-b-c|' });
      session.act('-x-y', {
        x: (channel) => chainOf(channel).addFirst('tap', capture({ path })),
        y: (channel) => chainOf(channel).remove('tap'),
      });
      session.expectWritten('a-b-c');
    });
    expect([storyOf(readFileSync(path)), recordingOf(readFileSync(path)).beginsLate]).toEqual([
      ['server: b', 'client: b'],
      true,
    ]);
  });

  it('a wall clock that steps does not move its times', async () => {
    const path = newPath();
    const { port } = await listen(pipe(capture({ path }), shout));
    const peer = await dial(port);
    const realNow = Date.now;
    const clock = spy(Date, 'now');
    const began = performance.now();
    for (const [i, step] of [0, 3_600_000, -3_600_000].entries()) {
      clock.mockImplementation(() => realNow() + step);
      peer.socket.write('a\n');
      while (peer.size < 2 * (i + 1)) await new Promise(setImmediate);
    }
    const times = stepsOf(readFileSync(path)).map(([at]) => at);
    expect(times.at(-1) - times[0]).toBeLessThanOrEqual(performance.now() - began + 1);
  });
});

describe('files', () => {
  it('sessions share a path, though each has its own call, and only the owner can read it', async () => {
    const path = join(scratchFolder(), 'new', 'a.pcapng');
    await play({ path }, { input: 'a--c' }, { input: '-b' });
    await play({ path }, { input: 'd' });
    expect([1, 2, 3].map((connection) => `${sentBy('client', readFileSync(path), { connection })}`)).toEqual([
      'ac',
      'b',
      'd',
    ]);
    expect([path, join(path, '..')].map((each) => statSync(each).mode & 0o777)).toEqual([0o600, 0o700]);
  });

  it('what is at the path is left alone, be it a file or a link', async () => {
    const [folder, said] = [scratchFolder(), warnings()];
    writeFileSync(join(folder, 'a.pcapng'), 'yesterday');
    symlinkSync(join(folder, 'target'), join(folder, 'a-2.pcapng'));
    await play({ path: join(folder, 'a.pcapng') }, { input: 'a' }, { input: 'b' });
    expect(readdirSync(folder).sort()).toEqual(['a-2.pcapng', 'a-3.pcapng', 'a.pcapng']);
    expect(readFileSync(join(folder, 'a.pcapng'), 'utf8')).toBe('yesterday');
    expect(said).toEqual([expect.stringMatching(/a.pcapng exists, so this capture is in .*a-3.pcapng$/)]);
  });

  it('a file that is moved away makes room for a new one, and a link in its place is not followed', async () => {
    const [path, moved] = [newPath(), newPath()];
    warnings();
    await play({ path }, { input: 'a' });
    renameSync(path, moved);
    symlinkSync(moved, path);
    await play({ path }, { input: 'b' });
    expect(
      [moved, path.replace('a.pcapng', 'a-2.pcapng')].map((each) => `${sentBy('server', readFileSync(each))}`),
    ).toEqual(['a', 'b']);
  });

  it('a folder gets a file for each session, with few of them open', async () => {
    const folder = scratchFolder();
    const { openSync, closeSync } = fs;
    const [descriptors, open] = [new Set(), []];
    spy(fs, 'openSync').mockImplementation((path, ...rest) => {
      const descriptor = openSync(path, ...rest);
      if (path.startsWith(folder)) descriptors.add(descriptor);
      return descriptor;
    });
    spy(fs, 'closeSync').mockImplementation((descriptor) => (descriptors.delete(descriptor), closeSync(descriptor)));
    const pipeline = respond(() => void open.push(descriptors.size));
    const scripts = numbers(40).map((port) => ({
      input: 'ab|',
      values: { b: port },
      pipeline,
      remoteAddress: { host: '::1', port: +port },
    }));
    expect(await play({ folder }, ...scripts)).toEqual([]);
    expect([Math.max(...open), descriptors.size]).toEqual([16, 0]);
    const byName = readdirSync(folder).map((name) => [
      /^19700101T000000Z-_1_(\d+)-\d+.pcapng$/.exec(name)[1],
      `${sentBy('server', readFileSync(join(folder, name)))}`,
    ]);
    expect(Object.fromEntries(byName)).toEqual(Object.fromEntries(numbers(40).map((port) => [port, `a${port}`])));
  });

  it("a name of the peer's choice stays a plain name in the folder", async () => {
    const outer = scratchFolder();
    const names = ['../../up', '/etc/x', '..\\..\\x', 'a\0b\n', '-rf $(x)', 'é'.repeat(999), '', 7, undefined];
    const given = [...names];
    expect(
      await play({ folder: join(outer, 'in'), name: () => given.shift() }, ...names.map(() => ({ input: '|' }))),
    ).toEqual([]);
    expect(readdirSync(outer)).toEqual(['in']);
    expect(readdirSync(join(outer, 'in'))).toEqual(
      names.map(() => expect.stringMatching(/^\d{8}T\d{6}Z-[\w-]{0,100}-\d+\.pcapng$/)),
    );
  });

  it.each([
    [{}],
    [{ path: 'a', folder: 'b' }],
    [{ path: 'a/' }],
    [{ path: 'a', name: identity }],
    [{ path: 'a', maxBytes: 0 }],
  ])('%j is refused', (options) => {
    expect(() => capture(options)).toThrow(coded('INVALID_OPTION'));
  });
});

describe('when it stops, it says so once and the sessions go on', () => {
  const input = `${'a'.repeat(20)}|`;
  const goesOn = {
    input,
    check: (session) => (session.expectOutput(['a'.repeat(20)]), session.expectClosed('20ms |')),
  };
  const stopped = (pattern) => [coded('CAPTURE_STOPPED', pattern)];

  it('at the size limit, wherever that falls, with a file that still replays', async () => {
    for (const maxBytes of [1000, 1050, 1100, 1150]) {
      const path = newPath();
      expect(await play({ path, maxBytes }, goesOn)).toEqual(stopped(/beyond 1\d+ bytes; maxBytes/));
      expect(statSync(path).size).toBeLessThanOrEqual(maxBytes);
      expect((await replayCapture(readFileSync(path), { pipeline: respond(identity) })).length).toBeGreaterThan(1);
    }
  });

  it('at the size limit of a folder, in which empty sessions count too', async () => {
    const folder = scratchFolder();
    expect(await play({ folder, maxBytes: 15_000 }, ...Array(9).fill(goesOn))).toEqual(stopped(/maxBytes/));
    expect(readdirSync(folder).length).toBe(3);
  });

  it('on the console, if there is no onError', async () => {
    const said = warnings();
    await play({ path: newPath(), maxBytes: 1000, onError: undefined }, goesOn, goesOn);
    expect(said).toEqual([expect.stringMatching(/The capture in .*a.pcapng has stopped, and the sessions go on/)]);
  });

  it('where no file can be made', async () => {
    const path = newPath();
    mkdirSync(path);
    expect(await play({ path }, goesOn, goesOn)).toEqual(stopped(/That is a folder/));
    writeFileSync(join(path, 'file'), '');
    const [error] = await play({ path: join(path, 'file', 'below', 'a') }, goesOn);
    expect(error.cause.code).toBe('ENOTDIR');
  });

  it('if name or onError throws', async () => {
    const printed = spy(console, 'error').mockImplementation(() => undefined);
    const fail = () => {
      throw new Error('oops');
    };
    expect(await play({ folder: scratchFolder(), name: fail }, goesOn, goesOn)).toEqual(stopped(/oops/));
    await play({ path: newPath(), maxBytes: 1000, onError: fail }, goesOn);
    expect(printed.mock.calls).toEqual([['rxwire:', new Error('oops')]]);
  });

  it('for one file of a folder, if that is deleted while it has no descriptor', async () => {
    const folder = scratchFolder();
    const remove = () =>
      readdirSync(folder)
        .filter((name) => name.includes('-first-'))
        .forEach((name) => rmSync(join(folder, name)));
    const names = ['first'];
    const first = { input: '--ab|', check: (session) => session.expectOutput(['ab']) };
    const others = Array(16).fill({ input: '---c|', check: (session) => session.act('-x', { x: remove }) });
    expect(await play({ folder, name: () => names.shift() }, first, ...others)).toEqual(stopped(/-first-.*deleted/));
    expect(readdirSync(folder).map((name) => `${sentBy('client', readFileSync(join(folder, name)))}`)).toEqual(
      Array(16).fill('c'),
    );
  });

  it('on a disk that is slow', async () => {
    const { writeSync } = fs;
    const clock = spy(performance, 'now');
    let time = 0;
    clock.mockImplementation(() => time);
    spy(fs, 'writeSync').mockImplementation((descriptor, ...rest) => {
      if (fs.fstatSync(descriptor).isFile()) time += 500;
      return writeSync(descriptor, ...rest);
    });
    const errors = [];
    const { port } = await listen(pipe(capture({ path: newPath(), onError: (error) => errors.push(error) }), shout));
    const peer = await dial(port);
    for (let i = 1; i < 9; i++) await (peer.socket.write('a\n'), until(() => peer.size === 2 * i));
    expect([errors, time]).toEqual([stopped(/held the process up for 2000 ms/), 2500]);
  });

  it('behind a codec that gives objects', async () => {
    const errors = [];
    await runMarbles((helpers) => {
      const pipeline = pipe(json(), capture({ path: newPath(), onError: (error) => errors.push(error) }));
      marbleSession(helpers, { pipeline, input: 'aa', values: { a: '{}' } }).expectMessages('xx', { x: {} });
    });
    expect(errors).toEqual(stopped(/not an object; put capture\(\) before the codec/));
  });
});
