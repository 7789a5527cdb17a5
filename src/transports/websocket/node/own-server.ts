import { createServer, type Server } from 'node:http';
import type { Socket } from 'node:net';
import { after } from '../../../support/time';
import { readPreamble } from '../../proxy/preamble';
import { parseProxyHeader, type ProxyHeader } from '../../proxy/proxy-header';

interface Settings {
  readonly requestTimeoutMs: number;
  /** Set if each link starts with a PROXY header. */
  readonly headerTimeoutMs: number | undefined;
  readonly refused: (reason: string) => void;
}

/** The HTTP server of an acceptor with a port of its own, and what drops its links that are no WebSocket yet. */
export function ownServer(settings: Settings): { server: Server; dropLinks: () => void } {
  const limit = Math.ceil(Math.min(settings.requestTimeoutMs, 2 ** 31 - 1));
  const timeouts = { headersTimeout: limit, requestTimeout: limit, connectionsCheckingInterval: Math.min(limit, 1000) };
  const server = createServer(timeouts, (_, response) => {
    response.writeHead(426, { Connection: 'close', Upgrade: 'websocket' }).end('This is a WebSocket server');
  });
  const waiting = new Set<Socket>();
  const { headerTimeoutMs, refused } = settings;
  if (headerTimeoutMs !== undefined) {
    const [serveHttp] = server.listeners('connection');
    server.removeAllListeners('connection').on('connection', (socket: Socket) => {
      const failed = ({ message }: { message: string }) => {
        // A load balancer's health check only connects.
        if (waiting.has(socket) && socket.bytesRead > 0) refused(message);
        socket.destroy();
      };
      const deadline = after(headerTimeoutMs, () =>
        failed({ message: `The PROXY header was not complete after ${headerTimeoutMs} ms` }),
      );
      const forget = () => {
        waiting.delete(socket);
        deadline.cancel();
      };
      waiting.add(socket.on('error', failed).once('close', forget));
      readPreamble(socket, 'the PROXY header', parseProxyHeader, {
        failed,
        done(header) {
          forget();
          serveHttp.call(server, withAddresses(socket, header).off('error', failed));
          socket.resume();
        },
      });
    });
  }
  return {
    server,
    dropLinks() {
      server.closeAllConnections();
      for (const socket of waiting) socket.destroy();
    },
  };
}

/** On the socket itself, so that `verify` sees them in its request. */
function withAddresses(socket: Socket, { source, destination }: ProxyHeader): Socket {
  if (!source) return socket;
  return Object.defineProperties(socket, {
    remoteAddress: { value: source.host },
    remotePort: { value: source.port },
    localAddress: { value: destination?.host },
    localPort: { value: destination?.port },
  });
}
