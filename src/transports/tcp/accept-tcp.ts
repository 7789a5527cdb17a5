import { randomBytes } from 'node:crypto';
import { createServer, type Socket } from 'node:net';
import type { Observable } from 'rxjs';
import type { Address } from '../../contracts/channel';
import type { ByteSession } from '../../contracts/events';
import type { AcceptorOptions } from '../../contracts/session-options';
import { acceptor } from '../../server/acceptor';
import { BOOLEAN, OBJECT, checkOptions, checkSomeOptions, integer, invalidOption, rule } from '../../support/options';
import { readPreamble } from '../proxy/preamble';
import { parseProxyHeader } from '../proxy/proxy-header';
import { PROXY_PROTOCOL, headerTimeoutOf, type ListenerOptions } from '../proxy/proxy-protocol';
import type { Securer } from '../tls/securer';
import { serverSecurer, type TlsServerOptions } from '../tls/server-securer';
import { clusterSecrets } from '../tls/ticket-keys';
import { agreeInCluster } from './agree-in-cluster';
import {
  ENDPOINT_RULES,
  SOCKET_RULES,
  addressOfEndpoint,
  socketSettings,
  type Endpoint,
  type SocketOptions,
} from './endpoint';
import { boundAddress, listenOn, type Place } from './listen';
import { readDirectly } from './read-directly';
import { checkReusePort } from './reuse-port';
import { SocketTransport, infoOf } from './socket-transport';

/** Options of {@link acceptTcp}, beside the address. */
export interface TcpAcceptorOptions extends AcceptorOptions, SocketOptions, ListenerOptions {
  /** Secures each link. */
  tls?: TlsServerOptions;
  /** Lets other processes of this user bind the same port; the system spreads the peers. Needs Node.js 22.12. */
  reusePort?: boolean;
  /** Keeps `::` from taking IPv4 too. */
  ipv6Only?: boolean;
  /** In a cluster's worker, binds a socket of its own and does not share the primary's. */
  exclusive?: boolean;
  /** The mode of a Unix socket's file, such as `0o660`. To connect takes the right to write. */
  permissions?: number;
}

const PLACE_RULES = { ...ENDPOINT_RULES, fd: integer(0, 2 ** 31 - 1) };
const RULES = {
  ...PLACE_RULES,
  ...SOCKET_RULES,
  backlog: integer(1),
  proxyProtocol: PROXY_PROTOCOL,
  tls: OBJECT,
  reusePort: BOOLEAN,
  ipv6Only: BOOLEAN,
  exclusive: BOOLEAN,
  permissions: rule('a mode in octal, such as 0o660', integer(0, 0o777).accepts),
  addresses: rule('a non-empty array', (value) => Array.isArray(value) && value.length > 0),
};

function placeOf(given: Place): Place {
  if (given.fd === undefined) return addressOfEndpoint('acceptTcp', given);
  if ((given.port ?? given.path) !== undefined) throw invalidOption('acceptTcp', 'give either fd, port or path');
  return { fd: given.fd };
}

/**
 * Accepts sessions on a TCP port or a Unix socket, on a listening socket that the process has inherited as `fd`, or on
 * several `addresses`. Subscribing binds; unsubscribing unbinds, and leaves each session to its own subscriber.
 *
 * @example
 * ```ts
 * acceptTcp({ host: '0.0.0.0', port: 7000 }).pipe(serve((session) => session.pipe(respond((bytes) => bytes))));
 * ```
 */
export function acceptTcp(
  options: (Endpoint | { fd: number } | { addresses: readonly (Endpoint | { fd: number })[] }) & TcpAcceptorOptions,
): Observable<ByteSession> {
  checkSomeOptions('acceptTcp', options, RULES);
  const addresses = ('addresses' in options ? options.addresses : [options]).map((endpoint) => {
    if (endpoint !== options) checkOptions("acceptTcp's addresses", endpoint, PLACE_RULES);
    return placeOf(endpoint);
  });
  checkReusePort('acceptTcp', options);
  const files = addresses.filter(({ port }) => port === undefined).map(({ path = '\0' }) => !path.startsWith('\0'));
  if (options.permissions !== undefined && (files.length === 0 || files.includes(false)))
    throw invalidOption('acceptTcp', 'permissions needs a path in the file system, and guards no other socket');
  const settings = {
    securer: options.tls && serverSecurer('acceptTcp', options.tls),
    headerTimeoutMs: headerTimeoutOf('acceptTcp', options),
  };
  return acceptor('acceptTcp', options, RULES, (host) => {
    // Links that arrive on one address while another is still being bound.
    let early: AcceptedSocket[] | undefined = [];
    const bindings = addresses.map((address) => {
      let bound: Address | undefined;
      let secret: string | undefined;
      const server = createServer({ ...socketSettings(options), pauseOnConnect: true }, (socket) => {
        bound ??= boundAddress(server, address);
        if (secret) clusterSecrets.set(bound, secret);
        const transport = new AcceptedSocket(socket, bound, settings);
        if (early) early.push(transport);
        else host.accepted(transport);
      });
      agreeInCluster(
        server,
        () => randomBytes(32).toString('hex'),
        (agreed) => (secret = agreed),
      );
      return { server, address };
    });
    const admitEarly = () => {
      const waiting = early ?? [];
      early = undefined;
      for (const transport of waiting) host.accepted(transport);
    };
    const unbind = listenOn(bindings, host, { ...options, infoOf, onReady: admitEarly });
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
    this.socket = socket;
    this.headerTimeoutMs = headerTimeoutMs;
    // Behind a proxy the peer is unknown until the header, so that no filter judges the proxy in its place.
    if (headerTimeoutMs === undefined) this.readAddresses(this.socket);
  }

  protected open(): void {
    const { headerTimeoutMs } = this;
    if (!this.securer && headerTimeoutMs === undefined) this.socket = readDirectly(this.socket, this) ?? this.socket;
    const { socket } = this;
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
