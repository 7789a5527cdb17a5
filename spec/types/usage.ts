// How programs read. Checked by `npm run typecheck`; each @ts-expect-error is a mistake that the types must catch.
import { interval, map, mergeMap, pipe, retry, tap } from 'rxjs';
import {
  bridge,
  detectIdle,
  inbound,
  json,
  keepAlive,
  lengthPrefixed,
  lines,
  messages,
  outbound,
  reconnect,
  respond,
  serve,
  transmit,
} from 'rxwire';
import { acceptTcp, acceptWebSocket, connectTcp, startTls } from 'rxwire/node';

interface Reading {
  meter: string;
  watts: number;
}
interface Ack {
  ok: boolean;
}
declare function store(reading: Reading): Promise<void>;

// A server. Reading stops while `store` is busy, and while the peer is not taking its replies.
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

// A protocol is a value, built with RxJS's own `pipe` and good on any transport.
const metering = pipe(lengthPrefixed(), json<Ack, Reading>());
connectTcp({ port: 7001 })
  .pipe(
    metering,
    transmit(interval(1000).pipe(map((watts) => ({ meter: 'a', watts }))), { overflow: 'latest' }),
    reconnect(),
    messages(),
  )
  .subscribe((ack) => ack.ok);

// Stock operators work on sessions, and on either direction's messages.
connectTcp({ port: 7002 }).pipe(
  lines(),
  keepAlive({ intervalMs: 5000, timeoutMs: 2000, ping: 'PING', isPong: (line) => line === 'PONG' }),
  inbound(map(Number)),
  outbound(map((n: number) => `${n}`)),
  respond((n) => n + 1),
  retry(3),
);
acceptTcp({ port: 7003 }).pipe(mergeMap((session) => session.pipe(lines(), messages())));

// A browser talks to a line-based backend; a slow tab slows the backend.
acceptWebSocket({ port: 8080 }).pipe(
  serve((tab) => tab.pipe(json(), bridge(connectTcp({ port: 7000 }).pipe(lines(), json())))),
);

// STARTTLS.
acceptTcp({ port: 2525, tls: { key: '', cert: '', start: 'manual' } }).pipe(
  serve((session) =>
    session.pipe(
      lines(),
      respond((line, channel) => {
        if (line !== 'STARTTLS') return '250 OK';
        channel.write('220 Go ahead');
        return startTls(channel);
      }),
    ),
  ),
);

// prettier-ignore
// @ts-expect-error: framing needs bytes, and json has made them values
connectTcp({ port: 1 }).pipe(json<Reading, Ack>(), lines());
// prettier-ignore
// @ts-expect-error: the reply is not an Ack
connectTcp({ port: 1 }).pipe(lines(), json<Reading, Ack>(), respond(() => 'fine'));
// prettier-ignore
// @ts-expect-error: a line is a string
connectTcp({ port: 1 }).pipe(lines()).subscribe((event) => event.channel.write(42));
