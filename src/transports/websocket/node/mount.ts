import { STATUS_CODES, type IncomingMessage, type Server } from 'node:http';
import type { Duplex } from 'node:stream';
import { TLSSocket } from 'node:tls';
import { RxwireError, show } from '../../../errors';

export type UpgradeHandler = (request: IncomingMessage, socket: Duplex, head: Buffer) => void;

/** Our acceptors on each server, by path; undefined is any path. They share one listener. */
const mounts = new WeakMap<Server, { handlers: Map<string | undefined, UpgradeHandler>; listener: UpgradeHandler }>();

/** Takes the upgrades for `path`, and leaves the rest to the server's other listeners. Returns what undoes that. */
export function mount(server: Server, path: string | undefined, handler: UpgradeHandler): () => void {
  const handlers = mounts.get(server)?.handlers ?? new Map<string | undefined, UpgradeHandler>();
  if (handlers.has(path))
    throw new RxwireError('EADDRINUSE', `The server already has a WebSocket acceptor for ${show(path ?? 'any path')}`);
  if (handlers.size === 0) {
    const listener: UpgradeHandler = (request, socket, head) => {
      const ours = handlers.get(request.url?.split('?', 1)[0]) ?? handlers.get(undefined);
      const isWebSocket = request.headers.upgrade?.toLowerCase() === 'websocket';
      if (ours && isWebSocket) ours(request, socket, head);
      else if (server.listenerCount('upgrade') > 1) return;
      else if (isWebSocket) refuseUpgrade(socket, 404, 'There is no WebSocket here');
      else declineUpgrade(server, request, socket, head);
    };
    mounts.set(server, { handlers, listener });
    server.on('upgrade', listener);
  }
  handlers.set(path, handler);
  return () => {
    handlers.delete(path);
    const listener = mounts.get(server)?.listener;
    if (handlers.size === 0 && listener) server.off('upgrade', listener);
  };
}

/**
 * Once a server has an upgrade listener, Node.js gives it every request that offers an upgrade, such as to h2c. This
 * hands one back without the offer, to be answered as it was before we were mounted.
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
  server.emit(socket instanceof TLSSocket ? 'secureConnection' : 'connection', socket);
}

/** `reason` is always our own text, never the peer's. */
export function refuseUpgrade(socket: Duplex, status: number, reason: string): void {
  const head = `HTTP/1.1 ${status} ${STATUS_CODES[status] ?? ''}\r\nConnection: close\r\nContent-Type: text/plain`;
  socket.on('error', () => socket.destroy());
  socket.end(`${head}\r\nContent-Length: ${reason.length}\r\n\r\n${reason}`, () => socket.destroy());
}
