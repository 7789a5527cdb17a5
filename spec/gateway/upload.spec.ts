import { createHash, randomBytes } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { Readable } from 'node:stream';
import { firstValueFrom } from 'rxjs';
import { connectWebSocket, transmit, upload } from 'rxwire';
import { Refusal, routeBuilder } from 'rxwire/gateway';
import { z } from 'zod';
import { clientOf, linked, serveRoutes } from '../support/gateway';
import { caught, coded, record, turns, until } from '../support/harness';

const route = routeBuilder();
const MiB = 1024 * 1024;
const digestOf = (bytes) => createHash('sha256').update(bytes).digest('hex');
const digest = route.upload({
  input: z.string().optional(),
  async handle(name, { body }) {
    const hash = createHash('sha256');
    for await (const chunk of body) hash.update(chunk);
    return `${name ?? ''}${hash.digest('hex')}`;
  },
});

/** A route whose handlers read one chunk and then wait to be let go. */
function stalling() {
  const handlers = [];
  const stall = route.upload({
    async handle(_, { body, signal }) {
      const handler = { signal, size: 0, error: undefined };
      const free = new Promise((resolve) => (handler.go = resolve));
      handlers.push(handler);
      try {
        for await (const chunk of body) handler.size += (await free, chunk.length);
      } catch (error) {
        throw (handler.error = error);
      }
      return handler.size;
    },
  });
  return { stall, handlers };
}

function endless() {
  const source = { freed: false };
  source.body = (function* () {
    try {
      for (;;) yield new Uint8Array(50_000);
    } finally {
      source.freed = true;
    }
  })();
  return source;
}

const data = randomBytes(3 * MiB + 5);

it.each([
  ['a Blob', () => new Blob([data]), data.length],
  ['bytes', () => data, data.length],
  ['a web stream', () => new Blob([data]).stream(), undefined],
  ['a Node.js stream', () => Readable.from([data.subarray(0, 1), data.subarray(1)]), undefined],
  ['an array', () => [new Uint8Array(0), data], undefined],
])('sends %s, with progress', async (_, make, total) => {
  const client = clientOf((await serveRoutes({ files: { digest } }, { maxLength: 20_000 })).port);
  const progress = [];
  expect(
    await upload(client, 'files.digest', { input: 'a:', body: make(), onProgress: (step) => progress.push(step) }),
  ).toBe(`a:${digestOf(data)}`);
  expect([progress.length > 100, progress.at(-1)]).toEqual([true, { sent: data.length, total }]);
});

it('sends nothing, and values that a schema checks', async () => {
  const sum = route.upload({
    item: z.string().transform(Number),
    async handle(_, { body }) {
      let total = 0;
      for await (const number of body) total += number;
      return total;
    },
  });
  const { client } = linked({ digest, sum });
  expect(await upload(client, 'digest', { body: new Blob([]) })).toBe(digestOf(''));
  expect(await upload(client, 'sum', { body: Array(30_000).fill('2') })).toBe(60_000);
  expect(await caught(upload(client, 'sum', { body: ['1', 2] }))).toEqual(coded('INVALID_INPUT'));
  expect(await caught(upload(client, 'digest', { body: ['text'] }))).toEqual(coded('UNENCODABLE', /takes bytes/));
  expect(await caught(upload(client, 'digest', { body: 'text' }))).toEqual(coded('INVALID_OPTION', /body/));
  expect(await caught(client.call('digest'))).toEqual(coded('NO_SUCH_ROUTE'));
  expect(await caught(firstValueFrom(client.stream('digest')))).toEqual(coded('NO_SUCH_ROUTE'));
});

it('runs no further ahead than its credit, shares that between many, and keeps no call waiting', async () => {
  const { stall, handlers } = stalling();
  const server = await serveRoutes({ stall, ping: route.call({ handle: () => 'pong' }) });
  const client = clientOf(server.port);
  const uploads = Array.from({ length: 40 }, () => upload(client, 'stall', { body: data.subarray(0, 1.5 * MiB) }));
  await until(() => server.service.stats.bytesRead > 4 * MiB);
  for (let i = 0; i < 5; i++) expect(await client.call('ping')).toBe('pong');
  expect(server.service.stats.bytesRead).toBeLessThan(8 * MiB);
  for (const { go } of handlers) go();
  expect(await Promise.all(uploads)).toEqual(Array(40).fill(1.5 * MiB));
});

it.each([
  ['is aborted', ({ controller }) => controller.abort(new Error('enough')), new Error('enough')],
  ['loses its link', ({ server }) => server.sessions[0].channel.abort(), coded('CLOSED')],
  ['meets a shutdown', ({ server }) => void server.service.shutdown(), coded('CLOSED', /during the upload/)],
  ['has its client closed', ({ client }) => client.close(), coded('CLOSED')],
  ['is kept waiting', () => undefined, coded('REQUEST_TIMEOUT'), 300],
])('one that %s frees its source, and its handler sees no end', async (_, cut, error, timeoutMs = 20_000) => {
  const [{ stall, handlers }, source, controller] = [stalling(), endless(), new AbortController()];
  const server = await serveRoutes({ stall });
  const client = clientOf(server.port);
  const outcome = caught(upload(client, 'stall', { body: source.body, signal: controller.signal, timeoutMs }));
  await until(() => server.service.stats.bytesRead > MiB / 2);
  cut({ controller, server, client });
  expect(await outcome).toEqual(error);
  await until(() => handlers[0].signal.aborted && source.freed);
  handlers[0].go();
  expect((await until(() => handlers[0].error)).name).toBe('AbortError');
  await turns();
  expect(server.errors).toEqual([]);
});

it('a source that fails cancels it, and a route that refuses or has seen enough stops the source', async () => {
  const { client, errors } = linked({
    digest,
    refuse: route.upload({ handle: () => Promise.reject(new Refusal('FULL', 'No room')) }),
    first: route.upload({ handle: async (_, { body }) => (await body[Symbol.asyncIterator]().next()).value.length }),
  });
  expect(await caught(upload(client, 'digest', { body: createReadStream('/no/such/file') }))).toEqual(coded('ENOENT'));
  const [file, source] = [createReadStream(__filename), endless()];
  expect([await caught(upload(client, 'refuse', { body: file })), file.bytesRead, file.destroyed]).toEqual([
    coded('FULL'),
    0,
    true,
  ]);
  expect([await upload(client, 'first', { body: source.body }), source.freed, errors]).toEqual([50_000, true, []]);
});

it("values within their credit never overflow, and one that is over the connection's limit does", async () => {
  const count = route.upload({
    item: z.string(),
    async handle(_, { body }) {
      let total = 0;
      for await (const text of body) if ((total += text.length) === 1) await turns(50);
      return total;
    },
  });
  const client = clientOf((await serveRoutes({ count }, { maxBufferedBytes: 1000 })).port);
  expect(await upload(client, 'count', { body: Array(15_000).fill('a') })).toBe(15_000);
  expect(await caught(upload(client, 'count', { body: ['x'.repeat(2 * MiB)] }))).toEqual(coded('STREAM_OVERFLOW'));
});

it('a silent source is no timeout', async () => {
  async function* hesitant() {
    yield Uint8Array.of(1);
    await new Promise((resolve) => setTimeout(resolve, 400));
  }
  expect(await upload(linked({ digest }).client, 'digest', { body: hesitant(), timeoutMs: 200 })).toBe(
    digestOf(Uint8Array.of(1)),
  );
});

it('a client that sends without credit is cut off', async () => {
  const { port } = await serveRoutes({ idle: route.upload({ handle: () => new Promise(() => undefined) }) });
  const sent = ['["hello",1]', '["open",1,"idle",{"credit":0,"upload":true}]', Buffer.from('["next",1]\x1eab')];
  const raw = record(connectWebSocket({ url: `ws://127.0.0.1:${port}` }).pipe(transmit(sent)));
  await raw.event('closed');
  expect(raw.messages.at(-1)).toMatch(/^\["error",0,"MALFORMED",.*without credit/);
});
