import type { IncomingMessage, Server } from 'node:http';
import type { Observable } from 'rxjs';
import { WebSocketServer, type WebSocket } from 'ws';
import type { Data } from '../../../bytes/data';
import type { Address } from '../../../contracts/channel';
import type { Session } from '../../../contracts/events';
import type { AcceptorOptions } from '../../../contracts/session-options';
import type { TransportHost } from '../../../contracts/transport';
import { acceptor, type ListenerHost } from '../../../server/acceptor';
import {
  DURATION,
  FUNCTION,
  OBJECT,
  TEXT,
  checkOptions,
  checkSomeOptions,
  integer,
  invalidOption,
  required,
  rule,
} from '../../../support/options';
import { warnOnce } from '../../../support/warn-once';
import { HTTP_SERVER } from '../../http/http-server';
import { PROXY_PROTOCOL, headerTimeoutOf, type ListenerOptions } from '../../proxy/proxy-protocol';
import { PORT, addressOf, addressOfEndpoint } from '../../tcp/endpoint';
import { boundAddress, listenOn } from '../../tcp/listen';
import { WEBSOCKET, WEBSOCKET_RULES, type WebSocketOptions } from '../shared';
import { authenticate, type WebSocketAuthentication } from './authentication';
import { mount, refuseUpgrade, type UpgradeHandler } from './mount';
import { originCheck } from './origins';
import { ownServer } from './own-server';
import { WsLink, wsSettings } from './ws-link';

/** Options of {@link acceptWebSocket}, beside the port or the server. `backlog` and `proxyProtocol` need a port. */
export interface WebSocketAcceptorOptions<Identity = unknown>
  extends WebSocketOptions, AcceptorOptions, ListenerOptions {
  /** The URL path to accept on. Default: any. */
  path?: string;
  /**
   * The other origins whose pages may connect, such as `'https://app.example.com'`, `'https://*.example.com'` for its
   * subdomains, or `'file://'`; or `'*'` for all.
   */
  origins?: readonly string[] | '*';
  authentication?: WebSocketAuthentication<Identity>;
  /** How long authentication may take, and on a port of its own, the HTTP request. Default 10 s. */
  handshakeTimeoutMs?: number;
}

const RULES = {
  ...WEBSOCKET_RULES,
  host: TEXT,
  port: PORT,
  server: HTTP_SERVER,
  path: rule("a path that starts with '/'", (value) => typeof value === 'string' && value.startsWith('/')),
  origins: rule("an array of origins, or '*'", (value) => value === '*' || Array.isArray(value)),
  authentication: OBJECT,
  verifyClient: rule('left out: use authentication', (value) => !value),
  backlog: integer(1),
  proxyProtocol: PROXY_PROTOCOL,
  handshakeTimeoutMs: DURATION,
};
/** Requests that may be waiting for their authentication. */
const MAX_PENDING = 10_000;

/**
 * Accepts WebSocket sessions on a port of its own, or at a path of an HTTP or HTTPS server that it leaves running.
 * Strings are text messages, and bytes binary ones. Pages from other origins are refused unless listed.
 *
 * @example
 * ```ts
 * acceptWebSocket({ server, path: '/live' }).pipe(serve((tab) => tab.pipe(json(), respond(handle)))).subscribe();
 * ```
 */
export function acceptWebSocket<Identity>(
  options: ({ host?: string; port: number } | { server: Server }) & WebSocketAcceptorOptions<Identity>,
): Observable<Session<Data>> {
  checkSomeOptions('acceptWebSocket', options, RULES);
  const { path, authentication, handshakeTimeoutMs = 10_000 } = options;
  const { host: hostName, port, server } = options as { host?: string; port?: number; server?: Server };
  if ((port === undefined) === (server === undefined))
    throw invalidOption('acceptWebSocket', 'give either port or server');
  if (authentication)
    checkOptions("acceptWebSocket's authentication", authentication, {
      key: required(OBJECT),
      verify: required(FUNCTION),
    });
  if (server && options.proxyProtocol)
    throw invalidOption('acceptWebSocket', 'proxyProtocol needs a port; or use acceptTcp with it, and handToHttp');
  if (server && options.backlog) warnOnce("acceptWebSocket: backlog needs a port; give it to the server's listen");
  const headerTimeoutMs = headerTimeoutOf('acceptWebSocket', options);
  const objectionTo = originCheck(options.origins);
  const address = server ? {} : addressOfEndpoint('acceptWebSocket', { host: hostName, port });

  return acceptor('acceptWebSocket', options, RULES, (listener) => {
    const refused = (reason?: string) => listener.refused(reason);
    const { server: http, dropLinks } = server
      ? { server, dropLinks: undefined }
      : ownServer({ requestTimeoutMs: handshakeTimeoutMs, headerTimeoutMs, refused });
    const upgrader = new Upgrader(listener, { ...options, handshakeTimeoutMs });
    const host = {
      listening(addresses: readonly Address[]) {
        if (upgrader.address) return;
        upgrader.address = addresses[0];
        listener.listening(addresses, WEBSOCKET);
      },
      failed: (error: unknown) => listener.failed(error),
      refused,
    };
    const unmount = mount(http, path, (request, socket, head) => {
      // A server that is handed its connections never listens.
      host.listening([addressOf(request.socket.localAddress, request.socket.localPort) ?? {}]);
      const objection = objectionTo(request);
      if (objection === undefined) upgrader.handle(request, socket, head);
      else {
        refused(objection);
        refuseUpgrade(socket, 403, "The page's origin is not in the acceptor's origins option");
      }
    });
    const unbind = server
      ? announce(server, (bound) => host.listening([bound]))
      : listenOn([{ server: http, address }], host, { backlog: options.backlog, infoOf: () => WEBSOCKET });
    return () => {
      unmount();
      unbind();
      upgrader.stop();
      dropLinks?.();
    };
  });
}

function announce(server: Server, onBound: (address: Address) => void): () => void {
  const listening = () => onBound(boundAddress(server));
  if (server.listening) listening();
  else server.once('listening', listening);
  return () => server.off('listening', listening);
}

/** Takes upgrade requests through authentication to a session. */
class Upgrader<Identity> {
  stopped = false;
  address: Address | undefined;
  readonly options: WebSocketAcceptorOptions<Identity> & { handshakeTimeoutMs: number };
  readonly #listener: ListenerHost<Data, Data>;
  readonly #library: WebSocketServer;
  readonly #pending = new Set<AbortController>();

  constructor(listener: ListenerHost<Data, Data>, options: Upgrader<Identity>['options']) {
    this.options = options;
    this.#listener = listener;

    const handleProtocols = (offered: Set<string>) => options.protocols?.find((name) => offered.has(name)) ?? false;
    this.#library = new WebSocketServer({
      ...wsSettings(options),
      noServer: true,
      clientTracking: false,
      handleProtocols,
    });
  }

  readonly handle: UpgradeHandler = (request, socket, head) => {
    const { authentication, handshakeTimeoutMs } = this.options;
    const upgrade = (identity?: Identity) => {
      if (!this.#hasRoom(socket)) return;
      this.#library.handleUpgrade(request, socket, head, (ws) => {
        const link = new AcceptedLink(this, { ws, request, identity });
        link.serviceAddress = this.address;
        this.#listener.accepted(link);
      });
    };

    if (!authentication) upgrade();
    else if (this.#hasRoom(socket)) {
      const controller = new AbortController();
      const abandon = () => controller.abort();
      this.#pending.add(controller);
      socket.on('error', abandon).on('end', abandon).on('close', abandon);
      void authenticate(authentication, request, { timeoutMs: handshakeTimeoutMs, controller }).then((verdict) => {
        this.#pending.delete(controller);
        socket.off('end', abandon).off('close', abandon);
        if ('identity' in verdict) upgrade(verdict.identity);
        else refuseUpgrade(socket, verdict.status, verdict.reason);
      });
    }
  };

  stop(): void {
    this.stopped = true;
    for (const controller of this.#pending) controller.abort();
  }

  #hasRoom(socket: Parameters<UpgradeHandler>[1]): boolean {
    if (this.#listener.hasRoom && this.#pending.size < MAX_PENDING) return true;
    this.#listener.refused(this.#listener.hasRoom ? `${MAX_PENDING} others are being authenticated` : undefined);
    refuseUpgrade(socket, 503, 'The server takes no more sessions');
    return false;
  }
}

class AcceptedLink<Identity> extends WsLink {
  readonly #upgrader: Upgrader<Identity>;
  #upgrade: { ws: WebSocket; request: IncomingMessage; identity: Identity | undefined } | undefined;

  constructor(
    upgrader: Upgrader<Identity>,
    upgrade: { ws: WebSocket; request: IncomingMessage; identity: Identity | undefined },
  ) {
    super(upgrader.options);
    this.#upgrader = upgrader;
    this.#upgrade = upgrade;
    this.watch(upgrade.ws);
  }

  start(host: TransportHost<Data>): void {
    if (!this.#upgrade) return;
    const { ws, request, identity } = this.#upgrade;
    const key = this.#upgrader.options.authentication?.key;
    this.#upgrade = undefined;
    this.host = host;
    if (key) host.attributes.set(key, identity as Identity);
    this.open(ws, request.socket, { url: request.url ?? '/', server: true });
  }

  protected override closeCode(error: Error | undefined): number {
    return this.#upgrader.stopped && !error ? 1001 : super.closeCode(error);
  }
}
