import fc from 'fast-check';
import { delay, identity, pipe, take, tap } from 'rxjs';
import { detectProtocol, lengthPrefixed, lines, reconnect, respond, text, transmit } from 'rxwire';
import { acceptUdp, connectTcp, connectUdp, looksLikeHttp, looksLikeTls, secure } from 'rxwire/node';
import { marbleSession, runMarbles } from 'rxwire/testing';
import { ca, localhost } from '../support/certificates';
import { coded, dial, listen, numbers, record, turns, unhex, until } from '../support/harness';
import { check, cuts } from '../support/properties';
import { cutAt, decode, decodeEveryWay, scripted } from '../support/scripted';

const tagged = (tag) =>
  pipe(
    lines(),
    respond((line) => `${tag} ${line}`),
  );
const choices = [
  ['AB', tagged('first')],
  ['A', tagged('second')],
  ['\0', pipe(lengthPrefixed({ size: 2 }), text())],
];

it.each([
  ['AB\nA\n', 'first AB\nfirst A\n'],
  ['AC\nAB\n', 'second AC\nsecond AB\n'],
  ['B\n', 'other B\n'],
  ['A', 'other A\n'],
])('hands all of %j to the first pipeline whose test it passes, however it is cut', (wire, replies) => {
  check(30, cuts, (points) => {
    const session = scripted([detectProtocol(choices, { otherwise: tagged('other') })]);
    session.link.receive(...cutAt(Buffer.from(wire), points));
    session.link.finish();
    expect([`${session.link.bytes}`, session.types.at(-1), session.error]).toEqual([replies, 'closed', undefined]);
  });
});

it('passes on the messages of the pipeline', () => {
  expect(decodeEveryWay(detectProtocol(choices), '\0\x01a\0\x02bc')).toEqual({ messages: ['a', 'bc'], codes: [] });
});

it.each([
  ['xyz', {}, coded('MALFORMED', /starts with 78 79 7a$/)],
  ['A', {}, coded('TRUNCATED')],
  ['AB', { maxLength: 1 }, undefined],
  ['', {}, undefined],
])('with no other pipeline, %j and %j end as they should', (wire, options, error) => {
  expect(decode(detectProtocol(choices, options), [wire]).closed.error).toEqual(error);
});

it('gives up on a test that wants too much', () => {
  const filter = detectProtocol([[() => undefined, lines()]], { maxLength: 4 });
  expect(decode(filter, ['ab', 'cdef']).closed.error).toEqual(coded('MALFORMED', /4 bytes that maxLength/));
});

it('counts a write as unsent if no pipeline ever takes it', () => {
  const session = scripted([detectProtocol(choices)]);
  session.channel.write('early');
  session.link.receive('xyz');
  expect([session.link.written, session.all('closed')[0]]).toEqual([
    [],
    expect.objectContaining({ unsentBytes: 5, error: coded('MALFORMED') }),
  ]);
});

it('fails the session of a test that throws', () => {
  const broken = new Error('broken');
  const test = () => {
    throw broken;
  };
  expect(decode(detectProtocol([[test, lines()]]), ['a']).closed.error).toBe(broken);
});

it('greets a silent peer at the deadline, or else fails it', () =>
  runMarbles((helpers) => {
    const greeting = pipe(lines(), transmit(['hello']));
    const greeted = marbleSession(helpers, {
      pipeline: detectProtocol(choices, { otherwise: greeting, timeoutMs: 300 }),
      input: '-',
    });
    greeted.expectWritten('300ms x', { x: 'hello\n' });
    marbleSession(helpers, { pipeline: detectProtocol(choices), input: '-' }).expectClosed(
      '10s #',
      'HANDSHAKE_TIMEOUT',
    );
  }));

it('nested ones share the wait, and our own hold is not counted', () =>
  runMarbles((helpers) => {
    const within = (otherwise) => detectProtocol(choices, { otherwise, timeoutMs: 300 });
    const greeting = pipe(lines(), transmit(['hello']));
    marbleSession(helpers, { pipeline: within(within(greeting)), input: '-' }).expectWritten('300ms x', {
      x: 'hello\n',
    });
    const holding = tap(({ type, channel }) => type === 'opened' && void setTimeout(channel.hold('reads'), 1000));
    const held = marbleSession(helpers, {
      pipeline: pipe(within(greeting), holding),
      input: '-a',
      values: { a: 'AB\n' },
    });
    held.expectWritten('1s x', { x: 'first AB\n' });
  }));

it('a waiting write that the pipeline refuses fails the session, and keeps no other back', () => {
  const session = scripted([detectProtocol([['a', lines()]])]);
  for (const line of ['ok', 'x\ny', 'z']) session.channel.write(line);
  session.link.receive('a');
  expect([`${session.link.bytes}`, session.error]).toEqual(['ok\nz\n', coded('UNENCODABLE')]);
});

it('keeps to a read hold, and loses nothing beside stock operators', async () => {
  const protocol = pipe(
    delay(1),
    detectProtocol([['0', pipe(lines(), delay(1))]]),
    respond(async (line) => line),
  );
  const { port } = await listen(protocol);
  const peers = await Promise.all([1, 2, 3].map(() => dial(port)));
  const wire = numbers(300).join('\n') + '\n';
  for (const { socket } of peers) socket.end(wire);
  await until(() => peers.every(({ ended }) => ended));
  expect(peers.map(({ text }) => text)).toEqual([wire, wire, wire]);
});

describe('TLS or clear', () => {
  const protocol = pipe(
    detectProtocol([[looksLikeTls, secure(localhost)]], { otherwise: identity, timeoutMs: Infinity }),
    lines(),
    transmit(['welcome']),
    respond((line, { tls }) => `${tls ? 'secured' : 'clear'} ${line}`),
  );

  it.each([
    ['secured', { ca }],
    ['clear', undefined],
  ])('what is written early goes out %s', async (how, tls) => {
    const bound = await listen(protocol);
    const client = record(
      connectTcp({ port: bound.port, tls }).pipe(lines(), transmit(['a', 'b'], { whenDone: 'end' })),
    );
    await client.event('closed');
    expect([client.messages, client.error]).toEqual([['welcome', `${how} a`, `${how} b`], undefined]);
    await until(() => bound.sessions[0].completed);
    expect(bound.errors).toEqual([]);
  });

  const either = detectProtocol([[looksLikeTls, secure(localhost)]], { otherwise: identity, timeoutMs: Infinity });
  const on = (type, act) => tap((event) => event.type === type && act(event.channel));

  it.each([
    ['more than the high-water mark', 40_000],
    ['a line', 1],
    ['nothing', 0],
  ])('%s and the end of output wait for a TLS client', async (_, count) => {
    const bound = await listen(pipe(either, lines(), transmit(numbers(count), { whenDone: 'end' })));
    const client = record(connectTcp({ port: bound.port, tls: { ca } }).pipe(lines()));
    await client.event('closed');
    expect([client.messages.length, client.error]).toEqual([count, undefined]);
    expect((await bound.sessions[0].event('closed')).error).toBeUndefined();
  });

  it('holds reads again while unwritable, once it has chosen', async () => {
    const bound = await listen(
      pipe(
        either,
        lines(),
        respond(() => 'x'.repeat(100_000)),
      ),
    );
    (await dial(bound.port)).socket.pause().write('a\n'.repeat(1000));
    const session = await bound.session();
    await until(() => !session.channel.writable);
    await turns();
    expect([session.channel.state, session.channel.queuedBytes < 1e6]).toEqual(['open', true]);
  });

  it('sends what waits when its subscriber leaves', async () => {
    const peer = await dial(
      (
        await listen(
          pipe(
            either,
            lines(),
            on('opened', (channel) => channel.write('hello')),
            take(2),
          ),
        )
      ).port,
    );
    await until(() => peer.ended);
    expect(peer.text).toBe('hello\n');
  });

  it('a shutdown does not wait for the deadline, and sends the greeting', async () => {
    const bound = await listen(protocol);
    const peer = await dial(bound.port);
    const session = await bound.session();
    await bound.service.shutdown();
    expect([peer.text, (await session.event('closed')).error]).toEqual(['welcome\n', undefined]);
  });
});

it('chooses anew on each link of a reconnecting session', async () => {
  const greetings = ['A line\n', '\0\x05frame'];
  const { port } = await listen((session) => session.pipe(transmit(greetings.splice(0, 1), { whenDone: 'close' })));
  const detecting = detectProtocol([choices[2]], { otherwise: lines() });
  const client = record(connectTcp({ port }).pipe(reconnect({ minDelayMs: 1 }), detecting));
  expect(await client.received(2)).toEqual(['A line', 'frame']);
});

it('keeps datagrams apart', async () => {
  const bound = await listen(detectProtocol([['ab', text()]]), { port: 0 }, acceptUdp);
  record(connectUdp(bound.address).pipe(transmit(['a', 'bc', 'd'])));
  expect(await (await bound.session()).received(3)).toEqual(['a', 'bc', 'd']);
});

it.each([
  ['GET / HTTP/1.1\r\n', true],
  ['PROPFIND http://a/b HTTP/1.0\n', true],
  ['GET key\r\n', false],
  ['GETS', false],
  ['get / HTTP/1.1\r\n', false],
  ['GET /a', undefined],
  ['P', undefined],
])('looksLikeHttp(%j) is %s', (start, verdict) => {
  expect(looksLikeHttp(Buffer.from(start))).toBe(verdict);
});

it('the tests never take back a verdict', () => {
  const starts = fc.constantFrom(unhex('160301020001'), Buffer.from('PUT / HTTP/1.1\r\n'));
  check(200, starts, fc.nat(16), fc.uint8Array({ maxLength: 8 }), (start, size, rest) => {
    const wire = Buffer.concat([start.subarray(0, size), rest]);
    for (const test of [looksLikeTls, looksLikeHttp]) {
      const verdicts = Array.from(wire.keys(), (i) => test(wire.subarray(0, i + 1)));
      expect(`${verdicts.map(String).join('')}`).toMatch(/^(undefined)*((true)*|(false)*)$/);
    }
  });
});
