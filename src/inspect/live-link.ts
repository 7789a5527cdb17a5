import type { Server } from 'node:http';
import { defer, finalize } from 'rxjs';
import { AttributeKey } from '../contracts/attributes';
import type { Service } from '../contracts/channel';
import { gateway } from '../gateway/server/gateway';
import { serve } from '../server/serve';
import { factsOf } from '../session/control';
import { now } from '../support/clock';
import { acceptWebSocket } from '../transports/websocket/node/accept-websocket';
import type { Door } from './door';
import type { Routes } from './routes';

const MAX_PAGES = 8;
const MAX_STREAMS = 4;
const MAX_REQUEST = 4096;
/** A page that reads gives credit all the time, and one with nothing to read pings. */
const SILENCE_MS = 60_000;

/**
 * Serves `routes` to the pages that the door admits, and tells `watched` when the first has come and the last has
 * gone. Returns what ends that. The link's own timers would keep the process alive, so one that does not stands in.
 */
export function servePages(server: Server, door: Door, routes: Routes, watched: (is: boolean) => void): () => void {
  let service: Service | undefined;
  let pages = 0;
  let sweep: NodeJS.Timeout | undefined;
  const dropSilent = () => {
    for (const channel of service?.channels ?? [])
      if (now() - factsOf(channel).reader.silentSince > SILENCE_MS) channel.abort();
  };
  const count = (change: 1 | -1) => {
    if ((pages += change) === 0) clearInterval(sweep);
    else if (pages === change) sweep = setInterval(dropSilent, SILENCE_MS / 4).unref();
    else return;
    watched(pages > 0);
  };
  const live = gateway(routes, { maxStreams: MAX_STREAMS, maxCalls: 1, handshakeTimeoutMs: Infinity });
  const subscription = acceptWebSocket({
    server,
    // The door checks the origin, with the host and the token.
    origins: '*',
    authentication: { key: new AttributeKey<true>('admitted'), verify: (request) => 'path' in door.admit(request) },
    maxSessions: MAX_PAGES,
    maxLength: MAX_REQUEST,
    pingIntervalMs: Infinity,
    writeTimeoutMs: Infinity,
    closeTimeoutMs: 1000,
    holdReadsWhileUnwritable: false,
    onListening: (bound) => (service = bound),
  })
    .pipe(serve((page) => defer(() => (count(1), page.pipe(live))).pipe(finalize(() => count(-1)))))
    .subscribe();
  return () => {
    for (const channel of service?.channels ?? []) channel.abort();
    subscription.unsubscribe();
  };
}
