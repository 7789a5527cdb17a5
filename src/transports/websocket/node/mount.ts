import http, { STATUS_CODES, type IncomingMessage, type Server } from 'node:http';
import type { Duplex } from 'node:stream';
import { RxwireError, show } from '../../../errors';

export type UpgradeHandler = (request: IncomingMessage, socket: Duplex, head: Buffer) => void;
type Handlers = Map<string | undefined, UpgradeHandler>;

/** Our acceptors on each server, by path; undefined is any path. They share one listener. */
const mounts = new WeakMap<Server, { handlers: Handlers; detach: () => void }>();

const isWebSocket = (request: IncomingMessage) => request.headers.upgrade?.toLowerCase() === 'websocket';

/** Clients differ in what they escape. An escaped slash stays apart from a real one. */
function unescaped(path: string): string {
  try {
    return decodeURI(path);
  } catch {
    return path;
  }
}

/** Takes the upgrades for `path`, and leaves the rest to the server's other listeners. Returns what undoes that. */
export function mount(server: Server, path: string | undefined, handler: UpgradeHandler): () => void {
  const key = path && unescaped(path);
  const handlers: Handlers = mounts.get(server)?.handlers ?? new Map<string, UpgradeHandler>();
  if (handlers.has(key))
    throw new RxwireError('EADDRINUSE', `The server already has a WebSocket acceptor for ${show(path ?? 'any path')}`);
  if (handlers.size === 0) mounts.set(server, { handlers, detach: attach(server, handlers) });
  handlers.set(key, handler);
  return () => {
    handlers.delete(key);
    if (handlers.size === 0) mounts.get(server)?.detach();
  };
}

function attach(
  server: Server & { shouldUpgradeCallback?: (request: IncomingMessage) => boolean },
  handlers: Handlers,
) {
  const listener: UpgradeHandler = (request, socket, head) => {
    const ours = handlers.get(unescaped(request.url?.split('?', 1)[0] ?? '')) ?? handlers.get(undefined);
    if (ours && isWebSocket(request)) ours(request, socket, head);
    else if (server.listenerCount('upgrade') > 1) return;
    else if (isWebSocket(request)) refuseUpgrade(socket, 404, 'There is no WebSocket here');
    else declineUpgrade(server, request, socket, head);
  };
  const before = server.shouldUpgradeCallback;
  const shouldUpgrade = (request: IncomingMessage) =>
    (isWebSocket(request) || server.listeners('upgrade').some((other) => other !== listener)) &&
    Boolean(before?.call(server, request));
  if (before) server.shouldUpgradeCallback = shouldUpgrade;
  server.on('upgrade', listener);
  return () => {
    server.off('upgrade', listener);
    if (server.shouldUpgradeCallback === shouldUpgrade) server.shouldUpgradeCallback = before;
  };
}

/**
 * A Node.js without `shouldUpgradeCallback` gives an upgrade listener every request that offers an upgrade, such as to
 * h2c. This hands one back without the offer, to be answered as it was before we were mounted.
 */
function declineUpgrade(server: Server, request: IncomingMessage, socket: Duplex, head: Buffer): void {
  const { method = '', url = '', httpVersion, rawHeaders } = request;
  // Node.js keeps no more than this many, and without all of them the request's length would be misread.
  if (rawHeaders.length >= 2 * ((server.maxHeadersCount ?? 0) || 1000)) {
    refuseUpgrade(socket, 431, 'The request has too many headers');
    return;
  }
  let text = `${method} ${url} HTTP/${httpVersion}\r\n`;
  for (let i = 0; i < rawHeaders.length; i += 2) {
    if (rawHeaders[i].toLowerCase() !== 'upgrade') text += `${rawHeaders[i]}: ${rawHeaders[i + 1]}\r\n`;
  }
  socket.unshift(Buffer.concat([Buffer.from(`${text}\r\n`, 'latin1'), head]));
  // Not by the server's event, since its other listeners have seen this connection.
  (http as unknown as { _connectionListener(socket: Duplex): void })._connectionListener.call(server, socket);
}

/** `reason` is always our own text, never the peer's. */
export function refuseUpgrade(socket: Duplex, status: number, reason: string): void {
  const head = `HTTP/1.1 ${status} ${STATUS_CODES[status] ?? ''}\r\nConnection: close\r\nContent-Type: text/plain`;
  socket.on('error', () => socket.destroy());
  socket.end(`${head}\r\nContent-Length: ${reason.length}\r\n\r\n${reason}`, () => socket.destroy());
}
