// Every parser, on mangled input in any chunking: the only outcomes are a value or a coded error.
import fc from 'fast-check';
import { of, pipe } from 'rxjs';
import {
  CompositeBuffer,
  IoBuffer,
  RxwireError,
  checksum,
  cobs,
  codec,
  concatenatedJson,
  connectGateway,
  contentLength,
  createConnector,
  delimited,
  enclosed,
  fixedLength,
  generatorCodec,
  hdlc,
  json,
  lengthPrefixed,
  lines,
  ndjson,
  octetCounted,
  prefixedStrings,
  slip,
  text,
} from 'rxwire';
import { gateway, memoryHub, routeBuilder } from 'rxwire/gateway';
import { z } from 'zod';
import { modbusFrames } from '../../examples/modbus/protocol';
import { resp } from '../../examples/resp/codec';
import { httpConnect } from '../../src/transports/proxy/http-connect';
import { parseProxyHeader } from '../../src/transports/proxy/proxy-header';
import { turns, unhex } from '../support/harness';
import { check, checkAsync, cuts, expectQuickly } from '../support/properties';
import { cutAt, decode, scripted } from '../support/scripted';

/** Good input with a few bytes changed, added or removed reaches deeper than noise does. */
const mangled = (...samples) =>
  fc
    .tuple(
      fc.constantFrom(...samples),
      fc.array(fc.tuple(fc.nat(), fc.nat(2), fc.uint8Array({ maxLength: 3 })), { maxLength: 4 }),
    )
    .map(([sample, edits]) => {
      const bytes = [...Buffer.from(sample)];
      for (const [at, removed, added] of edits) bytes.splice(at % (bytes.length + 1), removed, ...added);
      return Buffer.from(bytes);
    });

/** Ours, and not a wrapped bug. */
function expectCoded(error) {
  expect(error).toBeInstanceOf(RxwireError);
  expect(error.message).not.toMatch(/undefined|NaN|\p{Cc}/u);
}

const steps = () =>
  generatorCodec({
    *decode(read) {
      return [yield* read.until('\0'), yield* read.bytes(yield* read.varint()), yield* read.int(3)];
    },
    encode: String,
  });

describe.each(['close', 'skip'])('with onInvalid %s', (onInvalid) => {
  const options = { onInvalid, maxLength: 12 };
  it.each([
    ['lines', lines(options), '\ufeffé€\r\n\n😀 and more than fits\nb'],
    ['lines in UTF-16', lines({ ...options, encoding: 'utf-16' }), Buffer.from('\ufeffa😀\r\nb\n', 'utf16le')],
    ['lines with a delimiter', lines({ ...options, delimiter: '\r\n' }), 'a\r\né\n\r\n'],
    ['delimited', delimited({ ...options, delimiter: 'aab' }), 'aaabxaabaab'],
    [
      'lengthPrefixed',
      lengthPrefixed({ ...options, size: 1, offset: 1, adjustment: -2, strip: 3 }),
      unhex('0004aabb 0003cc'),
    ],
    ['varint frames', lengthPrefixed({ ...options, size: 'varint' }), unhex('02aabb 8100cc')],
    ['fixedLength', fixedLength({ onInvalid, length: 3 }), 'abcdef'],
    ['prefixedStrings', prefixedStrings(options), unhex('0002c3a9 000161')],
    ['json', pipe(lengthPrefixed({ size: 1 }), json({ onInvalid, maxDepth: 2 })), '\x07{"a":1}\x05[[1]]'],
    ['ndjson', ndjson({ ...options, schema: z.array(z.number()) }), '[1,2]\n\n[3]'],
    ['lines with several delimiters', lines({ ...options, delimiter: ['\r\n', '\r', '\r\0'] }), 'a\r\nb\rc\r\0\r\r\n'],
    [
      'lines by their mark',
      lines({ ...options, encoding: 'auto', invalidText: 'replace' }),
      unhex('fffe 6100 0a00 6200'),
    ],
    [
      'enclosed',
      enclosed({ ...options, start: '<<', end: '>>', trailerSize: 1 }),
      'x<<ab>>1<<<<more than fits>>2<<>>3',
    ],
    ['slip', slip(options), unhex('c0 01dbdc c0 dbdd02 c0')],
    ['hdlc', pipe(hdlc(options), checksum({ onInvalid, algorithm: 'xor' })), unhex('7e 7d5e 7d5e 7e 010203 7e')],
    ['cobs', cobs(options), unhex('03 1122 02 33 00 01 00')],
    ['octetCounted', octetCounted({ ...options, separator: ':', terminator: ',' }), '2:ab,0:,\n1:c,'],
    ['contentLength', contentLength(options), 'Content-Length: 2\r\n\r\nabContent-Length: 1\n\nc'],
    ['digits', lengthPrefixed({ ...options, size: 2, digits: 'ascii' }), '02ab00 1c'],
    ['concatenatedJson', concatenatedJson(options), '{"a":"}\\""}[1] 2"é"true'],
    ['generatorCodec', codec(steps, options), unhex('6100 02aabb 010203 00 00 ffffff')],
    ['the RESP example', resp(), '*2\r\n$1\r\na\r\n:5\r\nPING\r\n'],
    ['the Modbus example', modbusFrames, unhex('000100000006090300000002')],
  ])('%s gives the same values and coded errors in any chunking', (_, filter, sample) => {
    check(150, mangled(sample), cuts, (wire, points) => {
      const [whole, cut] = [decode(filter, [wire]), decode(filter, cutAt(wire, points))];
      expect(whole.closed).toBeDefined();
      [...whole.errors, ...cut.errors].forEach(expectCoded);
      // A user's codec cannot skip an oversized frame whose end it has not seen.
      if (!whole.codes.includes('FRAME_TOO_LONG') || onInvalid === 'close')
        expectQuickly(cut.messages).toEqual(whole.messages);
    });
  });
});

it('text on a stream gives a prefix of the text, or all of it', () => {
  check(300, mangled('aé€😀b'), cuts, (wire, points) => {
    const { messages, errors } = decode(text(), cutAt(wire, points));
    errors.forEach(expectCoded);
    expectQuickly(
      errors.length === 0
        ? new TextDecoder('utf-8', { fatal: true }).decode(wire)
        : new TextDecoder().decode(wire).slice(0, messages.join('').length),
    ).toBe(messages.join(''));
  });
});

it.each([
  [
    'the PROXY header',
    () => parseProxyHeader,
    [
      'PROXY TCP4 192.0.2.1 192.0.2.2 1 2\r\n',
      'PROXY TCP6 ::1 2001:db8::2 1 2\r\n',
      unhex('0d0a0d0a000d0a515549540a 2111000c c0000201 c0000202 00010002'),
      unhex(`0d0a0d0a000d0a515549540a 21210024 ${'20'.repeat(36)}`),
    ],
  ],
  [
    'the CONNECT reply',
    () => httpConnect({}, { host: 'a', port: 1 }, () => undefined),
    ['HTTP/1.1 100 x\r\n\r\nHTTP/1.1 200 OK\r\nA: b\r\n\r\nrest'],
  ],
  ["IoBuffer's strings", () => (input) => IoBuffer.wrap(input.copy()).getJson(), ['\0\0\0\x07{"a":1}']],
])('%s gives a value or a coded error', (_, make, samples) => {
  check(1000, mangled(...samples), cuts, (wire, points) => {
    const [parse, input] = [make(), new CompositeBuffer()];
    try {
      cutAt(wire, points).some((chunk) => parse(input.append(chunk)) !== undefined);
    } catch (error) {
      expectCoded(error);
    }
  });
});

describe('the gateway protocol', () => {
  const field = fc.oneof(
    fc.constantFrom(
      0,
      1,
      2,
      -1,
      1e21,
      'a',
      't',
      's',
      '5-0',
      { credit: 1 },
      { credit: 2, after: '1-1' },
      { maxCalls: 1 },
    ),
    fc.jsonValue({ maxDepth: 1 }),
  );
  const messagesOf = (types, samples) =>
    fc.array(
      fc.oneof(
        fc.constantFrom(...samples),
        mangled(...samples),
        fc
          .tuple(fc.constantFrom(...types, '__proto__'), fc.array(field, { maxLength: 4 }))
          .map(([type, fields]) => JSON.stringify([type, ...fields])),
      ),
      { maxLength: 6 },
    );

  it('at the server', async () => {
    const route = routeBuilder();
    const routes = {
      a: route.call({ input: z.number(), handle: (n) => n }),
      s: route.stream({ handle: () => of(1, 2) }),
      t: route.topic({ hub: memoryHub(), handle: () => 't' }),
    };
    const samples = [
      '["call",1,"a",1]',
      '["open",2,"s",{"credit":1}]',
      '["open",3,"t",{"credit":1,"after":"1-1"}]',
      '["credit",2,1]',
      '["cancel",3]',
    ];
    await checkAsync(300, messagesOf(['hello', 'call', 'open', 'credit', 'cancel'], samples), async (sent) => {
      const session = scripted([gateway(routes)], { framing: 'message' });
      for (const message of ['["hello",1]', ...sent]) {
        session.link.receive(message);
        await turns(1);
      }
      if (session.error) expectCoded(session.error);
      expect(session.link.written.map((reply) => JSON.parse(reply)[2])).not.toContain('INTERNAL');
      session.channel.abort();
    });
  });

  it('at the client', async () => {
    const samples = [
      '["result",1,1]',
      '["next",2,1]',
      '["message",2,"1-1",1]',
      '["gap",2,"1-1"]',
      '["end",2]',
      '["error",1,"X","y"]',
    ];
    await checkAsync(
      300,
      messagesOf(['ready', 'result', 'next', 'message', 'at', 'end', 'error'], samples),
      async (sent) => {
        let host;
        const link = {
          info: { name: 'test', framing: 'message' },
          start: (given) => (host = given).opened(),
          write: (_, done) => done(),
          pause() {},
          resume() {},
          end() {},
          close: () => host.closed(),
          abort() {},
        };
        const client = connectGateway(
          createConnector(() => link),
          { maxAttempts: 0 },
        );
        const errors = [];
        const call = client.call('a').catch((error) => errors.push(error));
        client.stream('s', undefined, { credit: 2 }).subscribe({ error: (error) => errors.push(error) });
        for (const message of ['["ready",1,{"maxCalls":1}]', ...sent]) host.received(message);
        client.close();
        await call;
        for (const error of errors) expect(error).toBeInstanceOf(RxwireError);
      },
    );
  });
});
