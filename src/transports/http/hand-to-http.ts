import type { IncomingMessage, Server, ServerResponse } from 'node:http';
import type { Data } from '../../bytes/data';
import type { Filter } from '../../contracts/events';
import type { FilterContext, FilterHooks } from '../../contracts/filter';
import { defineFilter } from '../../pipeline/define-filter';
import { checkValue, required } from '../../support/options';
import { HTTP_SERVER } from './http-server';
import { SessionSocket } from './session-socket';

const prepared = new WeakSet<Server>();
const holdClose = new WeakMap<object, () => () => void>();

/**
 * Gives the session to a server of node:http as one of its connections, so that its routes and a mounted
 * `acceptWebSocket` work on it. The server need not listen. A graceful close waits for the responses under way.
 *
 * @example
 * ```ts
 * session.pipe(detectProtocol([[looksLikeHttp, handToHttp(server)]], { otherwise: lines() }));
 * ```
 */
export function handToHttp(server: Server): Filter<Data, Data, never, Data> {
  checkValue('handToHttp', 'server', server, required(HTTP_SERVER));
  return defineFilter<Data, Data, never>((context) => connection(server, context));
}

function connection(server: Server, context: FilterContext<Data, never>): FilterHooks<Data, Data, Data> {
  let socket: SessionSocket | undefined;
  let timeoutSetAt = 0;
  const silence = context.timer(() => {
    const activeAt = Math.max(timeoutSetAt, context.activeAt('reads'), context.activeAt('writes'));
    const left = activeAt + (socket?.timeout ?? 0) - silence.ranOutAt;
    if (left > 0) silence.start(left);
    else socket?.emit('timeout');
  });
  const restartTimeout = () => {
    timeoutSetAt = context.now();
    silence.start(socket?.timeout || Infinity);
  };
  const { channel } = context;
  return {
    message(message) {
      if (!silence.running && socket?.timeout) restartTimeout();
      socket?.consume({ type: 'messageReceived', message, channel });
    },
    event(event) {
      if (event.type !== 'opened') {
        socket?.consume(event);
        return;
      }
      socket = new SessionSocket(channel, restartTimeout);
      socket.on('error', () => undefined).consume(event);
      holdClose.set(socket, () => context.hold('close'));
      prepare(server);
      server.emit('connection', socket);
    },
    dispose() {
      // What has come in whole, such as a WebSocket's close frame, is still read.
      const last = socket;
      setImmediate(() => last?.destroy());
    },
  };
}

function prepare(server: Server): void {
  if (prepared.has(server)) return;
  prepared.add(server);
  server.prependListener('request', ({ socket }: IncomingMessage, response: ServerResponse) => {
    const release = holdClose.get(socket)?.();
    if (release) response.once('close', release);
  });
  // Node.js enforces headersTimeout and requestTimeout only from when a server listens.
  if (!server.listening)
    server
      .listeners('listening')
      .find(({ name }) => name === 'setupConnectionsTracking')
      ?.call(server);
}
