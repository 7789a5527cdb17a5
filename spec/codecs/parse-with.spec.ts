import { lines, ndjson, parseWith, respond } from 'rxwire';
import { coded, dial, listen, until } from '../support/harness';

const parse = (line) => JSON.parse(line).value.toFixed(1);
const INPUT = '{"value":1}\nnull\n{\n{"value":2}\n';

describe.each([
  ['at once', parse],
  ['in a promise', (line) => new Promise(setImmediate).then(() => parse(line))],
])('a parser that works %s', (_, parser) => {
  it.each([
    ['close', '1.0\n', 1],
    ['skip', '1.0\n2.0\n', 2],
  ])("has bad records under onInvalid: '%s', and no fault", async (onInvalid, replies, count) => {
    const server = await listen((session) => session.pipe(lines(), parseWith(parser, { onInvalid }), respond(String)));
    const peer = await dial(server.port);
    peer.socket.end(INPUT);
    await peer.closed;
    const errors = (await server.session()).all('exceptionCaught').map(({ error }) => error);
    expect([peer.text, errors, server.errors]).toEqual([replies, Array(count).fill(coded('MALFORMED')), []]);
    expect(errors[0].cause.name).toBe('TypeError');
  });
});

it("a schema's rejection is a fault, and is reported even when its session has closed", async () => {
  let fail;
  const schema = { '~standard': { validate: () => new Promise((_, reject) => (fail = reject)) } };
  const server = await listen((session) => session.pipe(ndjson({ schema })));
  (await dial(server.port)).socket.write('1\n');
  const session = await server.session();
  await until(() => fail);
  session.channel.abort();
  fail(new Error('late'));
  expect(await until(() => server.errors[0], 2000)).toEqual(new Error('late'));
});
