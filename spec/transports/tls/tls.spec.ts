// One table for the `tls` option and the `secure` filter, each with direct TLS and with STARTTLS.
import { once } from 'node:events';
import { createServer } from 'node:net';
import { connect as connectTls, createSecureContext, createServer as createTlsServer } from 'node:tls';
import { asyncScheduler, concatMap, observeOn, pipe, tap } from 'rxjs';
import { inbound, lines, rateLimit, reportSent, respond } from 'rxwire';
import { acceptTcp, connectTcp, secure, startTls } from 'rxwire/node';
import { authority, ca, certificate, localhost } from '../../support/certificates';
import { coded, dial, listen, listening, record, turns, until, watch } from '../../support/harness';

const on = (type, action) => tap((event) => event.type === type && action(event));
const echo = pipe(
  lines(),
  respond((line) => `+${line}`),
);

const FORMS = {
  option: {
    server: (tls, filter) => listen((session) => session.pipe(filter), { tls }),
    connector: (address, tls) => connectTcp({ ...address, tls }),
  },
  filter: {
    server(tls, filter) {
      const secured = secure(tls);
      return listen((session) => session.pipe(secured, filter));
    },
    connector: (address, tls) => connectTcp(address).pipe(secure(tls)),
  },
};

/** The client says "S" and the server answers "G"; then both start TLS. */
const askForTls = pipe(
  on('opened', ({ channel }) => channel.write('S')),
  on('messageReceived', ({ channel }) => channel.tls ?? startTls(channel)),
);
const grantTls = on('messageReceived', ({ channel }) => {
  if (!channel.tls) {
    channel.write('G');
    startTls(channel);
  }
});

describe.each(
  Object.keys(FORMS).flatMap((form) => [
    [form, 'immediately'],
    [form, 'manual'],
  ]),
)('TLS by %s, started %s', (form, start) => {
  const manual = start === 'manual';
  const server = (tls = {}, filter = echo) =>
    FORMS[form].server({ ...localhost, start, ...tls }, pipe(manual ? grantTls : pipe(), filter));
  const connector = ({ port }, tls = {}, host = '127.0.0.1') =>
    FORMS[form].connector({ host, port }, { ca, start, ...tls }).pipe(
      manual ? askForTls : pipe(),
      lines(),
      on('secured', ({ channel }) => channel.write('hi')),
    );
  async function greet(session) {
    const client = record(session);
    expect(await client.received(1)).toEqual(['+hi']);
    return client;
  }
  const failureOf = async (session) => (await record(session).event('closed')).error;

  it('tells what was agreed, and closes cleanly', async () => {
    const bound = await server({ ALPNProtocols: ['b', 'c'] });
    const client = await greet(connector(bound, { ALPNProtocols: ['a', 'b'], servername: 'localhost' }));
    const agreed = {
      protocol: 'TLSv1.3',
      cipher: expect.stringMatching(/^TLS_/),
      alpnProtocol: 'b',
      servername: 'localhost',
      resumed: false,
    };
    expect(client.channel.tls).toMatchObject({
      ...agreed,
      authorized: true,
      peerCertificate: { subject: { CN: 'localhost' } },
    });
    expect(bound.sessions[0].channel.tls).toMatchObject({ ...agreed, authorized: false, peerCertificate: undefined });
    await bound.service.shutdown();
    await client.event('closed');
    expect([client.types, client.error]).toEqual([
      ['created', 'opened', 'secured', 'messageReceived', 'inputClosed', 'closed'],
      undefined,
    ]);
  });

  it("checks the server's certificate and name", async () => {
    expect(await failureOf(connector(await server(), { ca: undefined }))).toEqual(
      coded('UNABLE_TO_VERIFY_LEAF_SIGNATURE'),
    );
    const elsewhere = await server(certificate('other.test', authority));
    expect(await failureOf(connector(elsewhere))).toEqual(coded('ERR_TLS_CERT_ALTNAME_INVALID', /127.0.0.1/));
    expect((await greet(connector(elsewhere, { rejectUnauthorized: false }))).channel.tls.authorized).toBe(false);
  });

  it('checks client certificates', async () => {
    const bound = await server({ ca, requestCert: true });
    for (const stranger of [{}, certificate('mallory', certificate('Other authority'))])
      await failureOf(connector(bound, stranger));
    await greet(connector(bound, certificate('ada', authority)));
    for (const refused of bound.sessions.slice(0, 2)) {
      expect((await refused.event('closed')).error.message).toMatch(/certificate/);
      expect(refused.types).not.toContain('secured');
    }
    expect(bound.sessions[2].channel.tls).toMatchObject({
      authorized: true,
      peerCertificate: { subject: { CN: 'ada' } },
    });
  });

  it('never calls a client without a certificate authorized, resumed or not', async () => {
    const bound = await server({ ca, requestCert: true, rejectUnauthorized: false });
    const session = connector(bound);
    await greet(session);
    await greet(session);
    expect(bound.sessions.map(({ channel }) => [channel.tls.resumed, channel.tls.authorized])).toEqual([
      [false, false],
      [true, false],
    ]);
  });

  it("runs the user's identity check on every link, and takes a throw for a refusal", async () => {
    const checkServerIdentity = jest
      .fn()
      .mockReturnValueOnce(undefined)
      .mockImplementation(() => JSON.parse('{'));
    const session = connector(await server(), { checkServerIdentity });
    await greet(session);
    expect((await failureOf(session)).message).toMatch(/JSON/);
  });

  it('notices at once a client that leaves during the handshake', async () => {
    const bound = await server({ handshakeTimeoutMs: 60_000 });
    const peer = await dial(bound.port);
    if (manual) await until(() => peer.socket.write('S') && once(peer.socket, 'data'));
    peer.socket.end();
    expect((await (await bound.session()).event('closed')).error).toEqual(coded('ECONNRESET'));
  });

  it('picks a certificate by name', async () => {
    const bound = await server({
      SNICallback: (name, done) => done(null, createSecureContext(certificate(name, authority))),
    });
    expect((await greet(connector(bound, { servername: 'a.test' }))).channel.tls.peerCertificate.subject.CN).toBe(
      'a.test',
    );
  });

  it.each(['TLSv1.2', 'TLSv1.3'])('resumes a %s session', async (maxVersion) => {
    const session = connector(await server(), { maxVersion });
    const [first, second] = [await greet(session), await greet(session)].map(({ channel }) => channel.tls);
    expect([first.resumed, second.resumed, second.protocol]).toEqual([false, true, maxVersion]);
    expect(second.peerCertificate).toEqual(first.peerCertificate);
  });

  it('takes new certificates without a restart, and keeps the old if the new are broken', async () => {
    let current = localhost;
    const bound = await server({ credentials: () => current });
    const fingerprint = async () => (await greet(connector(bound))).channel.tls.peerCertificate.fingerprint256;
    const old = await fingerprint();
    current = certificate('localhost', authority);
    const renewed = await fingerprint();
    const printed = jest.spyOn(console, 'error').mockImplementation(() => undefined);
    current = { key: 'broken', cert: 'broken' };
    expect([renewed === old, await fingerprint(), printed.mock.calls.length]).toEqual([false, renewed, 1]);
    printed.mockRestore();
  });

  it.each(['', '\x16\x03\x01\x02\x00\x01'])('times out a client that sends %j and falls silent', async (partial) => {
    const secret = on(manual ? 'messageReceived' : 'created', ({ channel }) => channel.write('secret'));
    const bound = await server({ handshakeTimeoutMs: 50 }, secret);
    const peer = await dial(bound.port);
    if (manual) await until(() => peer.socket.write('S') && once(peer.socket, 'data'));
    peer.socket.write(Buffer.from(partial, 'latin1'));
    await peer.closed;
    expect(await bound.sessions[0].event('closed')).toMatchObject({
      error: coded('HANDSHAKE_TIMEOUT', /handshakeTimeoutMs/),
      unsentBytes: 6,
    });
    expect(peer.text).toBe(manual ? 'G' : '');
  });

  it('times out a silent server, and leaves no socket when unsubscribed', async () => {
    const peers = [];
    const port = await listening(
      createServer((socket) => peers.push(watch(manual ? socket.once('data', () => socket.write('G')) : socket))),
    );
    expect(await failureOf(connector({ port }, { handshakeTimeoutMs: 50 }))).toEqual(coded('HANDSHAKE_TIMEOUT'));
    const abandoned = record(connector({ port }));
    await until(() => peers[1]?.size > 50);
    abandoned.subscription.unsubscribe();
    await Promise.all(peers.map(({ closed }) => closed));
    expect(abandoned.types).not.toContain('secured');
  });

  it('ends an unfinished handshake at shutdown', async () => {
    const bound = await server();
    const peer = await dial(bound.port);
    if (manual) await until(() => peer.socket.write('S') && once(peer.socket, 'data'));
    await bound.session();
    await bound.service.shutdown({ graceMs: 200 });
    await peer.closed;
    expect(await bound.sessions[0].event('closed')).toMatchObject({ initiator: 'local' });
  });

  it('fails on a record that was tampered with', async () => {
    const bound = await server();
    const raw = await dial(bound.port);
    if (manual) await until(() => raw.socket.write('S') && once(raw.socket, 'data'));
    const relay = await listening(createServer((socket) => socket.pipe(raw.socket).pipe(socket)));
    watch(connectTls({ port: relay, host: '127.0.0.1', ca }));
    await (await bound.session()).event('secured');
    raw.socket.write(Buffer.concat([Buffer.from([0x17, 3, 3, 0, 32]), Buffer.alloc(32)]));
    expect((await bound.sessions[0].event('closed')).error.message).toMatch(/bad record mac/);
  });

  it.each(['TLSv1.2', 'TLSv1.3'])('reports exactly the two messages sent over %s', async (maxVersion) => {
    const greeting = on('secured', ({ channel }) => ['one', 'two'].forEach((line) => channel.write(line)));
    const bound = await server({ maxVersion }, pipe(lines(), reportSent(), greeting));
    const client = record(connector(bound));
    await client.received(2);
    client.channel.close();
    await bound.sessions[0].event('closed');
    expect(bound.sessions[0].all('messageSent').map(({ message }) => message)).toEqual(['one', 'two']);
  });
});

describe.each(Object.keys(FORMS))('STARTTLS by %s', (form) => {
  const answer = (line, channel) => {
    if (line !== 'STARTTLS') return `${channel.tls ? 'secured' : 'clear'} ${line}`;
    channel.write('GO');
    startTls(channel);
    return 'after';
  };

  it.each([
    ['a plain pipeline', pipe(lines(), respond(answer))],
    [
      'an asynchronous handler',
      pipe(
        lines(),
        respond(async (...args) => answer(...args)),
      ),
    ],
    ['a queueing operator', pipe(lines(), inbound(concatMap((line) => turns(1).then(() => line))), respond(answer))],
    [
      'an asynchronous stock operator',
      pipe(observeOn(asyncScheduler), lines(), observeOn(asyncScheduler), respond(answer)),
    ],
    [
      'rate limits',
      pipe(
        lines(),
        rateLimit({ messagesPerSecond: 100, burstMs: 0 }),
        rateLimit({ direction: 'writes', messagesPerSecond: 20, burstMs: 0 }),
        respond(answer),
      ),
    ],
  ])('never takes plaintext behind the command as secured, with %s', async (_, filter) => {
    const bound = await FORMS[form].server({ ...localhost, start: 'manual' }, filter);
    const clear = await dial(bound.port);
    clear.socket.write('first\nSTARTTLS\ninjected\npartial ');
    await until(() => clear.text === 'clear first\nGO\n');
    const secured = watch(connectTls({ socket: clear.socket, ca, host: 'localhost' }));
    secured.socket.write('genuine\n');
    await until(() => secured.text.includes('genuine'));
    expect(secured.text).toBe('after\nsecured genuine\n');
  });

  it('does the same for a client', async () => {
    const bound = await FORMS[form].server(
      { ...localhost, start: 'manual' },
      on('opened', ({ channel }) => {
        channel.write('GO\ninjected\npartial ');
        startTls(channel);
        channel.write('genuine\n');
      }),
    );
    const upgrade = on('messageReceived', ({ channel }) => channel.tls ?? startTls(channel));
    const client = record(FORMS[form].connector(bound.address, { ca, start: 'manual' }).pipe(lines(), upgrade));
    expect(await client.received(2)).toEqual(['GO', 'genuine']);
    expect(client.channel.stats.droppedMessages).toBe(1);
    expect(() => startTls(client.channel)).toThrow(coded('INVALID_STATE', /once/));
  });
});

it.each([
  [{}, /needs key and cert/],
  [{ key: 'a', cert: 'b' }, /not usable/],
  [{ cert: localhost.cert }, /key and cert go together/],
  [{ ...localhost, ca: './ca.pem' }, /PEM/],
  [{ credentials: async () => localhost }, /promise/],
  [{ ...localhost, start: 'later' }, /start/],
  [{ ...localhost, handshakeTimeout: 5 }, /handshakeTimeoutMs/],
])('wrong TLS options throw at the call (%#)', (tls, message) => {
  expect(() => acceptTcp({ port: 0, tls })).toThrow(coded('INVALID_OPTION', message));
});

it('takes ca as any bytes', async () => {
  const { port } = await listen(pipe(), { tls: localhost });
  const client = record(connectTcp({ port, tls: { ca: new TextEncoder().encode(ca) } }));
  expect((await client.event('secured')).channel.tls.authorized).toBe(true);
});

it('a reset that a write has met is an error, also if our side then ends', async () => {
  let raw, secured;
  const server = createTlsServer(localhost, (socket) => (secured = socket).on('error', () => undefined).write('ready'));
  const port = await listening(server.on('connection', (socket) => (raw = socket)));
  const client = record(connectTcp({ port, tls: { ca } }));
  // So that the end of input is seen only after our own.
  const release = client.channel.hold('reads');
  await until(() => client.channel.stats.bytesRead === 5);
  secured.write('more');
  await until(() => raw.writableLength + secured.writableLength === 0);
  await turns();
  raw.resetAndDestroy();
  client.channel.write('lost');
  client.channel.end();
  await turns();
  release();
  expect((await client.event('closed')).error).toEqual(coded(expect.stringMatching(/ECONNRESET|EPIPE/)));
});
