import type { IncomingMessage, Server, ServerResponse } from 'node:http';
import { Server as TlsServer } from 'node:tls';
import type { Data } from '../../bytes/data';
import type { Filter } from '../../contracts/events';
import type { FilterContext, FilterHooks } from '../../contracts/filter';
import { builtIn } from '../../pipeline/define-filter';
import { checkValue, invalidOption, required } from '../../support/options';
import { HTTP_SERVER } from './http-server';
import { SessionSocket } from './session-socket';

const prepared = new WeakSet<Server>();
const onRequest = new WeakMap<object, (request: IncomingMessage, response: ServerResponse) => void>();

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
  if (server instanceof TlsServer)
    throw invalidOption('handToHttp', 'give a server of node:http, and put secure() before');
  return builtIn<Data, Data, never>('handToHttp', (context) => connection(server, context));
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
  /** The requests that have not been answered, each with its hold on the close. */
  const open = new Map<IncomingMessage, () => void>();
  /** A closing session has no such event. */
  const endInput = () => socket?.consume({ type: 'inputClosed', channel });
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
      socket.once('close', () => open.forEach((release) => release()));
      onRequest.set(socket, (request, response) => {
        const release = context.hold('close');
        open.set(request, release);
        response.once('close', () => open.delete(request) && release());
      });
      prepare(server);
      server.emit('connection', socket);
    },
    closing() {
      // The rest of its body will not be read.
      if ([...open.keys()].some(({ complete }) => !complete)) endInput();
    },
    peerEnded() {
      if (channel.state === 'closing') endInput();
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
  server.prependListener('request', (request, response) => onRequest.get(request.socket)?.(request, response));
  // Node.js enforces headersTimeout and requestTimeout only from when a server listens.
  if (!server.listening)
    server
      .listeners('listening')
      .find(({ name }) => name === 'setupConnectionsTracking')
      ?.call(server);
}
