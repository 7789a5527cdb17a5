// What newcomers get wrong, and what they are told.
import { of, pipe } from 'rxjs';
import {
  IoBuffer,
  checksum,
  codec,
  connectGateway,
  createClient,
  createConnector,
  createPool,
  json,
  lengthPrefixed,
  lines,
  logEvents,
  messages,
  ndjson,
  reconnect,
  respond,
  serve,
} from 'rxwire';
import { gateway } from 'rxwire/gateway';
import { acceptTcp, acceptWebSocket, connectTcp, connectUdp } from 'rxwire/node';
import { virtualPair } from 'rxwire/testing';
import { clientOf } from './support/gateway';
import { afterTest, bind, coded, dial, freePort, listen, record, until } from './support/harness';

function warnings() {
  const warn = jest.spyOn(console, 'warn').mockImplementation(() => undefined);
  afterTest(() => warn.mockRestore());
  return () => warn.mock.calls.map((call) => call.join(' '));
}

describe('options', () => {
  it.each([
    [() => gateway({}, { authentication: () => false }), /no option authentication, only authenticate/],
    [() => gateway({}, { auth: () => false }), /no option auth,/],
    [() => acceptWebSocket({ port: 0, authenticate: () => false }), /no option authenticate, only .*authentication/],
    [() => acceptWebSocket({ port: 0, tls: {} }), /no option tls/],
    [() => connectUdp({ port: 1, tls: {} }), /no option tls/],
    [() => connectTcp({ port: 1, ssl: true }), /no option ssl/],
    [() => connectTcp({ port: 1 }).pipe(lines), /as lines\(\)/],
    [() => logEvents({ logger: console.log }), /logger must be a logger/],
    [() => connectGateway('/live'), /session must be a session/],
    [() => createClient({ port: 1 }), /session must be a session/],
    [() => createPool({ port: 1 }), /connector must be a session/],
  ])('%s throws at the call', (call, message) => {
    expect(call).toThrow(coded('INVALID_OPTION', message));
  });

  it('an unknown name gets one warning, which lists the known ones', () => {
    const seen = warnings();
    for (let i = 0; i < 3; i++) lines({ separator: ';' });
    connectTcp({ port: 1, hostname: 'a' });
    expect(seen()).toEqual([
      expect.stringMatching(/lines: there is no option separator, only .*delimiter/),
      expect.stringMatching(/connectTcp: there is no option hostname, only .*host/),
    ]);
  });

  it("an undefined value, Node's TLS options and those of a user's transport get none", () => {
    const seen = warnings();
    connectUdp({ port: 1, tls: undefined });
    connectTcp({ port: 1, tls: { servername: 'a', minVersion: 'TLSv1.3' } });
    createConnector(() => undefined, { device: 'a', authToken: 'b' });
    expect(seen()).toEqual([]);
  });
});

describe('wiring', () => {
  it.each([
    ['nothing', () => undefined, /returns must be an Observable/],
    ['a promise', async () => undefined, /not a promise; wrap it in defer/],
  ])('a protocol that returns %s is told so', async (_, protocol, problem) => {
    const errors = [];
    const { port } = await bind(
      (options) => acceptTcp({ port: 0, ...options }),
      serve(protocol, { onError: (error) => errors.push(error) }),
    );
    await dial(port);
    expect(await until(() => errors[0])).toEqual(coded('INVALID_OPTION', problem));
  });

  it('a filter behind messages() names the order', async () => {
    const server = await listen((session) => session.pipe(messages(), lines()));
    (await dial(server.port)).socket.write('a\n');
    expect(await until(() => server.errors[0])).toEqual(coded('INVALID_STATE', /before messages\(\)/));
  });

  const bytes = (decode, encode = () => '') => codec(() => ({ decode, encode }));
  const shortRead = (input) => IoBuffer.wrap(input.read(input.length)).getUint32();

  it.each([
    ['json() with no framing', [json()], '1\n2\n', 'MALFORMED', /put lines\(\) or lengthPrefixed\(\) before/, 0],
    ['framing behind json()', [ndjson(), lengthPrefixed()], '{}\n', 'MALFORMED', /order of the filters/, 1],
    ['a body too short for its decoder', [bytes(shortRead)], 'a', 'MALFORMED', /could not be decoded/, 0],
    [
      'a decoder that takes nothing',
      [bytes(() => 1), respond(() => undefined)],
      'a',
      'INVALID_STATE',
      /without taking/,
      1,
    ],
    ['an Observable of several replies', [ndjson(), respond(() => of(1, 2))], '1\n', 'UNENCODABLE', /respondMany/, 1],
    [
      'an IoBuffer from an encoder',
      [
        bytes(
          (input) => input.getUint8(),
          () => IoBuffer.allocate(1),
        ),
        respond((n) => n),
      ],
      'a',
      'UNENCODABLE',
      /toBytes\(\)/,
      1,
    ],
  ])('%s', async (_, filters, input, code, message, faults) => {
    const server = await listen((session) => session.pipe(...filters));
    (await dial(server.port)).socket.write(input);
    const { error } = await (await server.session()).event('closed');
    expect([error, server.errors.length]).toEqual([coded(code, message), faults]);
  });
});

describe('a server that is not there', () => {
  it("is the cause of a gateway call's timeout", async () => {
    const client = clientOf(await freePort());
    await until(() => client.seen.includes('retrying'));
    const error = await client.call('a', undefined, { timeoutMs: 1 }).catch((thrown) => thrown);
    expect([error, error.cause]).toEqual([coded('REQUEST_TIMEOUT', /ECONNREFUSED/), coded('ECONNREFUSED')]);
  });

  it('is not blamed for a request after close()', async () => {
    const states = [];
    const redial = reconnect({ onState: ({ state }) => states.push(state) });
    const client = createClient(connectTcp({ port: await freePort() }).pipe(lines(), redial));
    await until(() => states.includes('retrying'));
    await client.close();
    await expect(client.request('a')).rejects.toEqual(coded('CLOSED'));
  });
});

describe('a length of zero under a checksum', () => {
  function write(offset, bytes) {
    const framed = pipe(lengthPrefixed({ size: 1, adjustment: 1, strip: 0 }), checksum({ algorithm: 'xor', offset }));
    const { client, server } = virtualPair();
    const peer = record(server.pipe(framed));
    record(client.pipe(framed)).channel.write(Uint8Array.from(bytes));
    return peer.received(1).then(([frame]) => [...frame]);
  }

  it('is refused if the sum covers it', async () => {
    expect(() => write(0, [0, 7])).toThrow(coded('UNENCODABLE', /checksum covers the length field.*write 1 there/));
    expect(await write(0, [1, 7])).toEqual([1, 7]);
  });

  it('is filled in if not', async () => {
    expect(await write(1, [0, 7])).toEqual([1, 7]);
  });
});

it('a request that finds no link says why the last one failed', async () => {
  const { port } = await listen();
  const handshake = () => Promise.reject(new Error('wrong\npassword'));
  const states = [];
  const dialled = connectTcp({ port }).pipe(
    reconnect({ minDelayMs: 1e6, maxDelayMs: 1e6, onState: ({ state }) => states.push(state) }),
  );
  const client = createClient(dialled, { handshake, timeoutMs: 1 });
  await until(() => states.includes('retrying'));
  await expect(client.request('hi')).rejects.toEqual(
    coded('REQUEST_TIMEOUT', /no link is open.*wrong\\u\{a\}password/),
  );
  await client.close();
});
