// How programs read. Checked by `npm run typecheck`; each @ts-expect-error is a mistake that the types must catch.
import { map, mergeMap, retry, tap, type Observable } from 'rxjs';
import { z } from 'zod';
import {
  AttributeKey,
  detectIdle,
  inbound,
  json,
  lines,
  messages,
  ofType,
  outbound,
  respond,
  serve,
  type Channel,
} from 'rxwire';
import { acceptTcp, connectTcp } from 'rxwire/node';

interface Reading {
  meter: string;
  watts: number;
}
interface Ack {
  ok: boolean;
}
declare function store(reading: Reading): Promise<void>;

acceptTcp({ port: 7000 })
  .pipe(
    serve((session) =>
      session.pipe(
        detectIdle({ readerMs: 30_000 }),
        lines(),
        json<Reading, Ack>(),
        tap((event) => {
          if (event.type === 'idle') event.channel.close();
        }),
        respond(async (reading) => {
          await store(reading);
          return { ok: true };
        }),
      ),
    ),
  )
  .subscribe();

connectTcp({ port: 7002 }).pipe(
  lines(),
  inbound(map(Number)),
  outbound(map((n: number) => `${n}`)),
  respond((n) => n + 1),
  retry(3),
);
acceptTcp({ port: 7003 }).pipe(mergeMap((session) => session.pipe(lines(), messages())));

// @ts-expect-error: framing needs bytes, and json has made them values
connectTcp({ port: 1 }).pipe(json<Reading, Ack>(), lines());
// prettier-ignore
// @ts-expect-error: the reply is not an Ack
connectTcp({ port: 1 }).pipe(lines(), json<Reading, Ack>(), respond(() => 'fine'));
// prettier-ignore
// @ts-expect-error: a line is a string
connectTcp({ port: 1 }).pipe(lines()).subscribe((event) => event.channel.write(42));

// A schema gives the received type, and ofType narrows.
connectTcp({ port: 1 }).pipe(
  lines(),
  json({ schema: z.object({ watts: z.number() }) }),
  messages(),
) satisfies Observable<{ watts: number }>;
connectTcp({ port: 1 })
  .pipe(lines(), ofType('messageReceived'))
  .subscribe(({ message, channel }) => channel.write(message.trim()));
connectTcp({ port: 1 })
  .pipe(ofType('closed', 'exceptionCaught'))
  .subscribe(({ error }) => error?.message);
// @ts-expect-error: no such event
connectTcp({ port: 1 }).pipe(ofType('finished'));

// A key carries its value's type.
declare const channel: Channel<string>;
const COUNT = new AttributeKey<number>('count');
channel.attributes.get(COUNT) satisfies number | undefined;
// @ts-expect-error: not a number
channel.attributes.set(COUNT, 'one');
