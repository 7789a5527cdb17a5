import { createServer, type Socket } from 'node:net';
import type { Observable } from 'rxjs';
import type { Address } from '../../contracts/channel';
import type { ByteSession } from '../../contracts/events';
import type { AcceptorOptions } from '../../contracts/session-options';
import { acceptor } from '../../server/acceptor';
import { BOOLEAN, DURATION, OBJECT, checkOptions, checkSomeOptions, integer, rule } from '../../support/options';
import { readPreamble } from '../proxy/preamble';
import { parseProxyHeader } from '../proxy/proxy-header';
import type { Securer } from '../tls/securer';
import { serverSecurer, type TlsServerOptions } from '../tls/server-securer';
import { DirectReader, readDirectly } from './direct-reader';
import {
  ENDPOINT_RULES,
  SOCKET_RULES,
  addressOfEndpoint,
  socketSettings,
  type Endpoint,
  type SocketOptions,
} from './endpoint';
import { boundAddress, listenOn } from './listen';
import { SocketTransport, TCP, UNIX } from './socket-transport';

/** Options of {@link acceptTcp}, beside the address. */
export interface TcpAcceptorOptions extends AcceptorOptions, SocketOptions {
  /** How many connections the system keeps waiting to be accepted. Default 4096. */
  backlog?: number;
  /** Secures each link. */
  tls?: TlsServerOptions;
  /**
   * Requires HAProxy's PROXY header, version 1 or 2, ahead of everything else, and takes the session's addresses
   * from it. Whoever can reach the port can claim any address. `handshakeTimeoutMs` is 10 s by default.
   */
  proxyProtocol?: boolean | { handshakeTimeoutMs?: number };
}

const RULES = {
  ...ENDPOINT_RULES,
  ...SOCKET_RULES,
  backlog: integer(1),
  tls: OBJECT,
  proxyProtocol: rule(
    'true, false or { handshakeTimeoutMs }',
    (value) => BOOLEAN.accepts(value) || OBJECT.accepts(value),
  ),
  addresses: rule('a non-empty array', (value) => Array.isArray(value) && value.length > 0),
};

/**
 * Accepts sessions on a TCP port or a Unix socket, or on several `addresses`. Subscribing binds; unsubscribing
 * unbinds, and leaves each session to its own subscriber.
 *
 * @example
 * ```ts
 * acceptTcp({ host: '0.0.0.0', port: 7000 }).pipe(serve((session) => session.pipe(respond((bytes) => bytes))));
 * ```
 */
export function acceptTcp(
  options: (Endpoint | { addresses: readonly Endpoint[] }) & TcpAcceptorOptions,
): Observable<ByteSession> {
  checkSomeOptions('acceptTcp', options, RULES);
  const addresses = ('addresses' in options ? options.addresses : [options]).map((endpoint) => {
    if (endpoint !== options) checkOptions("acceptTcp's addresses", endpoint, ENDPOINT_RULES);
    return addressOfEndpoint('acceptTcp', endpoint);
  });
  const securer = options.tls && serverSecurer('acceptTcp', options.tls);
  const proxied = typeof options.proxyProtocol === 'object' ? options.proxyProtocol : {};
  checkOptions("acceptTcp's proxyProtocol", proxied, { handshakeTimeoutMs: DURATION });
  const settings = {
    securer,
    headerTimeoutMs: options.proxyProtocol ? (proxied.handshakeTimeoutMs ?? 10_000) : undefined,
  };
  return acceptor('acceptTcp', options, RULES, (host) => {
    // Links that arrive on one address while another is still being bound.
    let early: AcceptedSocket[] | undefined = [];
    const bindings = addresses.map((address) => {
      let bound: Address | undefined;
      const server = createServer({ ...socketSettings(options), pauseOnConnect: true }, (socket) => {
        const transport = new AcceptedSocket(socket, (bound ??= boundAddress(server)), settings);
        if (early) early.push(transport);
        else host.accepted(transport);
      });
      return { server, address };
    });
    const admitEarly = () => {
      const waiting = early ?? [];
      early = undefined;
      for (const transport of waiting) host.accepted(transport);
    };
    const info = addresses[0].path === undefined ? TCP : UNIX;
    const unbind = listenOn(bindings, host, { backlog: options.backlog, info, onReady: admitEarly });
    return () => {
      unbind();
      admitEarly();
    };
  });
}

class AcceptedSocket extends SocketTransport {
  declare protected socket: Socket;

  private readonly headerTimeoutMs: number | undefined;

  constructor(
    socket: Socket,
    serviceAddress: Address,
    { securer, headerTimeoutMs }: { securer?: Securer; headerTimeoutMs?: number },
  ) {
    super(serviceAddress, securer);
    const reader = securer || headerTimeoutMs !== undefined ? undefined : new DirectReader();
    const direct = reader && readDirectly(socket, reader);
    this.socket = direct ?? socket;
    this.reader = direct && reader;
    this.headerTimeoutMs = headerTimeoutMs;
    // Behind a proxy the peer is unknown until the header, so that no filter judges the proxy in its place.
    if (headerTimeoutMs === undefined) this.readAddresses(this.socket);
  }

  protected open(): void {
    const { socket, headerTimeoutMs } = this;
    this.watch(socket);
    if (headerTimeoutMs === undefined) {
      this.establish(socket);
      return;
    }
    this.limitHandshake('The PROXY header', headerTimeoutMs, "proxyProtocol's handshakeTimeoutMs");
    readPreamble(socket, 'the PROXY header', parseProxyHeader, {
      done: ({ source, destination }) => {
        this.stopHandshake();
        if (source) [this.remoteAddress, this.localAddress] = [source, destination];
        else this.readAddresses(socket);
        this.establish(socket);
      },
      failed: (error) => this.fail(error),
    });
  }
}
