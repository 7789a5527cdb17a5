// The operators have RxJS's types, and the forms of replies compile only where they work.
import * as stock from 'rxjs';
import { map, of, pipe, timer, type Observable } from 'rxjs';
import {
  createClient,
  detectIdle,
  inbound,
  lengthPrefixed,
  lines,
  messages,
  ndjson,
  ofType,
  parseWith,
  respond,
  respondMany,
  transmit,
  type ByteSession,
  type Client,
  type RequestOptions,
} from 'rxwire';
import { bufferTime, concatMap, delay, fromIterable, mapAsync, mergeMap } from 'rxwire/operators';
import { marbleSession, runMarbles } from 'rxwire/testing';

declare const session: ByteSession;
declare const rows: () => Promise<string[]>;
const text = session.pipe(lines());

text.pipe(
  messages(),
  concatMap((line, index) => (index > 0 ? of(line) : Promise.resolve(line.length))),
  mergeMap((value) => [value], 2),
  delay(new Date()),
  bufferTime(100, null, 10, stock.asyncScheduler),
) satisfies Observable<(string | number)[]>;
fromIterable(new Set([1])).pipe(mapAsync((n) => timer(n))) satisfies Observable<0>;
fromIterable(new ReadableStream<string>()).pipe(mapAsync((line) => [line])) satisfies Observable<string[]>;
text.pipe(inbound(mapAsync(async (line) => Promise.resolve(line.length))), messages()) satisfies Observable<number>;
text.pipe(parseWith(Number), messages()) satisfies Observable<number>;
text.pipe(
  parseWith(rows),
  respond((all) => all.join()),
  transmit(of('a'), { overflow: 'hold' }),
);

text.pipe(respond((line) => timer(1).pipe(map(() => line))));
// @ts-expect-error: a line is a string
text.pipe(respond(() => of(1)));
text.pipe(respondMany(rows, { overflow: 'hold' }));
text.pipe(detectIdle({ readerMs: 1 }), respondMany(rows));
session.pipe(ndjson<unknown, string[]>(), respondMany(rows));
const records = session.pipe(ndjson<unknown, { row: string }>());
records.pipe(respondMany(async () => (await rows()).map((row) => ({ row })).values()));
// @ts-expect-error: to JSON, the array would be one message
records.pipe(respondMany(async () => (await rows()).map((row) => ({ row }))));

type Packet = { kind: 'ack'; id: number } | { kind: 'news' };
const client: Client<Packet, Packet> = createClient(session.pipe(ndjson<Packet, Packet>()));
void client.request({ kind: 'news' }, { isReply: ({ kind }) => kind === 'ack' });
const logged: typeof client.request = (packet, options) => client.request(packet, options);
void logged;
createClient(text, { handshake: (request) => Promise.all(['AUTH', 'SELECT'].map(request)) });
const shared: RequestOptions = { timeoutMs: 1 };
void client.request({ kind: 'news' }, shared);

void runMarbles((helpers) => {
  const pipeline = (bytes: ByteSession) => bytes.pipe(lengthPrefixed());
  marbleSession(helpers, { pipeline, input: 'a', values: { a: 'text' } }).expectWritten('x', { x: 'text' });
  const lengths = pipe(
    lines(),
    ofType('messageReceived'),
    map(({ message }) => message.length),
  );
  marbleSession(helpers, { pipeline: lengths, input: 'a', values: { a: 'a\n' } }).expectMessages('x', { x: 1 });
});
