import { decode, encode } from '@msgpack/msgpack';
import { firstValueFrom, of, pipe } from 'rxjs';
import { lengthPrefixed } from 'rxwire';
import { Refusal, gateway, memoryHub, routeBuilder } from 'rxwire/gateway';
import { connectTcp } from 'rxwire/node';
import { z } from 'zod';
import { clientOf, collect, linked, serveRoutes, valuesOf, watched } from '../support/gateway';
import { caught, coded, listen, until, warnings } from '../support/harness';

const route = routeBuilder();
const echo = route.call({ input: z.any(), handle: (value) => value });

describe('as JSON', () => {
  const bytes = Uint8Array.of(1, 2);

  it.each([bytes, bytes.buffer, new DataView(bytes.buffer), new Float32Array(1), new Uint8Array(0), new Blob(['a'])])(
    'binary data is refused wherever it is put: %p',
    async (binary) => {
      const value = { nested: [binary] };
      const { client, errors } = linked({
        echo,
        call: route.call({ handle: () => value }),
        stream: route.stream({ handle: () => of(value) }),
      });
      const refused = coded('UNENCODABLE', /serializer/);
      expect(await caught(client.call('echo', value))).toEqual(refused);
      expect(await caught(firstValueFrom(client.stream('stream', value)))).toEqual(refused);
      expect(await caught(memoryHub().publish('t', value))).toEqual(refused);
      expect([await caught(client.call('call')), await caught(firstValueFrom(client.stream('stream')))]).toEqual(
        Array(2).fill(coded('INTERNAL')),
      );
      expect(errors).toEqual([refused, refused]);
    },
  );

  it('what only looks like it passes, and a Map that loses its entries gets a warning', async () => {
    const warned = warnings();
    const { client } = linked({ echo });
    const value = { empty: {}, indexed: { 0: 1 }, text: '{}\x1e\x1f', buffer: Buffer.of(1) };
    expect([await client.call('echo', value), warned]).toEqual([JSON.parse(JSON.stringify(value)), []]);
    expect([await client.call('echo', new Map([[1, 2]])), warned]).toEqual([{}, [expect.stringMatching(/Map/)]]);
  });
});

const msgpack = {
  name: 'msgpack',
  encode: (value) => encode(value, { useBigInt64: true }),
  decode: (bytes) => decode(bytes, { useBigInt64: true }),
};
const tagged = {
  name: 'tagged',
  encode: (value) => JSON.stringify(value, (_, part) => (typeof part === 'bigint' ? { $big: `${part}` } : part)),
  decode: (text) => JSON.parse(text, (_, part) => (part?.$big ? BigInt(part.$big) : part)),
};

describe.each([
  [msgpack, { at: new Date(5), big: 2n ** 60n, text: 'é\x1e\x1f' }],
  [tagged, { big: 2n ** 70n, text: 'é\x1e\x1f' }],
])('through $name', (serializer, value) => {
  it.each([
    ['a WebSocket', async (routes) => clientOf((await serveRoutes(routes, { serializer })).port, { serializer })],
    [
      'frames on TCP',
      async (routes) =>
        watched(
          connectTcp((await listen(pipe(lengthPrefixed(), gateway(routes, { serializer })))).address).pipe(
            lengthPrefixed(),
          ),
          { serializer },
        ),
    ],
  ])('values arrive as they left, over %s', async (_, connect) => {
    const hub = memoryHub({ serializer });
    const client = await connect({
      echo,
      stream: route.stream({ input: z.any(), handle: (input) => of(input) }),
      topic: route.topic({ hub, handle: () => ({ topic: 't', filter: ({ big }) => big > 0n }) }),
      refuse: route.call({ handle: () => Promise.reject(new Refusal('NO', 'No', value)) }),
    });
    const logs = [collect(client.stream('topic')), collect(hub.subscribe('t'))];
    expect([await client.call('echo', value), await client.call('echo'), await client.call('echo', null)]).toEqual([
      value,
      undefined,
      null,
    ]);
    expect(await firstValueFrom(client.stream('stream', value))).toEqual(value);
    expect((await caught(client.call('refuse'))).data).toEqual(value);
    await hub.publish('t', value);
    await until(() => logs.every(({ values }) => values.length === 1));
    expect(logs.map(({ values }) => valuesOf(values))).toEqual([[value], [value]]);
  });
});

it('bytes travel as bytes', async () => {
  const server = await serveRoutes({ echo }, { serializer: msgpack });
  const bytes = new Uint8Array(100_000).fill(0xff);
  expect(Buffer.compare(await clientOf(server.port, { serializer: msgpack }).call('echo', bytes), bytes)).toBe(0);
  const { bytesRead, bytesWritten } = server.service.stats;
  expect(Math.max(bytesRead, bytesWritten)).toBeLessThan(100_200);
});

it.each([
  [msgpack, undefined],
  [undefined, msgpack],
  [msgpack, tagged],
])('ends that disagree stop, and say why', async (atServer, atClient) => {
  const authenticate = jest.fn(() => 'ada');
  const { client } = linked({ echo }, { serializer: atServer, authenticate }, { serializer: atClient });
  expect(await caught(client.call('echo', 1))).toEqual(coded('WRONG_SERIALIZER', /"msgpack"/));
  expect([client.seen, authenticate.mock.calls]).toEqual([['connecting', 'closed'], []]);
});

it('a hub that disagrees with its gateway is refused at once', () => {
  const routes = { t: route.topic({ hub: memoryHub(), handle: () => 't' }) };
  expect(() => gateway(routes, { serializer: msgpack })).toThrow(coded('INVALID_OPTION', /"t" has a hub/));
  expect(() => memoryHub({ serializer: { encode, decode } })).toThrow(coded('INVALID_OPTION', /name/));
});

it('a value that either end cannot encode or decode fails only its own call', async () => {
  const failing = (word) => ({
    name: 'picky',
    encode: (value) => (value === 'unwritable' ? undefined : value),
    decode: (text) => (text === word ? JSON.parse('{') : text),
  });
  const { client } = linked({ echo }, { serializer: failing('server') }, { serializer: failing('client') });
  const outcomes = await Promise.all(
    ['unwritable', 'server', 'client', 'fine'].map((word) => caught(client.call('echo', word))),
  );
  expect(outcomes).toEqual([coded('UNENCODABLE'), coded('INVALID_INPUT'), coded('MALFORMED'), 'fine']);
  expect(client.seen).toEqual(['connecting', 'up']);
});
