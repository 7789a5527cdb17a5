import { connect, isIP, type LookupFunction, type NetConnectOpts, type Socket } from 'node:net';
import type { Address } from '../../contracts/channel';
import type { ByteSession } from '../../contracts/events';
import type { ProxyOptions } from '../../contracts/proxy-options';
import type { ConnectorOptions } from '../../contracts/session-options';
import { connector } from '../../session/connector';
import { BOOLEAN, FUNCTION, OBJECT, checkSomeOptions, oneOf } from '../../support/options';
import { openTunnel } from '../proxy/open-tunnel';
import { checkProxy, type Proxy } from '../proxy/proxy-options';
import { clientSecurer, type TlsClientOptions } from '../tls/client-securer';
import type { Securer } from '../tls/securer';
import {
  DIAL_RULES,
  ENDPOINT_RULES,
  SOCKET_RULES,
  addressOfEndpoint,
  checkSocketPath,
  socketSettings,
  type Endpoint,
  type SocketOptions,
} from './endpoint';
import { directReads } from './read-directly';
import { SocketTransport } from './socket-transport';

/** Options of {@link connectTcp}, beside the address. */
export interface TcpConnectorOptions extends ConnectorOptions, SocketOptions {
  /** The IP address to dial from. */
  localAddress?: string;
  /** The port to dial from. */
  localPort?: number;
  /** Looks a name up only as IPv4 or only as IPv6. By default that follows `localAddress`, or else both are tried. */
  family?: 4 | 6 | 0;
  /** Looks names up in place of `dns.lookup`, and is called as that is. */
  lookup?: LookupFunction;
  /** With false, only a name's first address is tried. The default is Node's, which is true. */
  autoSelectFamily?: boolean;
  /** Secures the link; `{}` is enough for a server with a public certificate. */
  tls?: TlsClientOptions;
  /** `connectTimeoutMs` then includes the proxy's handshake. */
  proxy?: ProxyOptions;
}

const RULES = {
  ...ENDPOINT_RULES,
  ...SOCKET_RULES,
  ...DIAL_RULES,
  family: oneOf(0, 4, 6),
  lookup: FUNCTION,
  autoSelectFamily: BOOLEAN,
  tls: OBJECT,
  proxy: OBJECT,
};

/**
 * A session to a TCP port or a Unix socket. Each subscription dials anew, so `retry` and `repeat` work.
 *
 * @example
 * ```ts
 * connectTcp({ host: 'localhost', port: 7000 }).pipe(lines(), transmit(['hello']), messages()).subscribe(console.log);
 * ```
 */
export function connectTcp(options: Endpoint & TcpConnectorOptions): ByteSession {
  checkSomeOptions('connectTcp', options, RULES);
  const address = addressOfEndpoint('connectTcp', options);
  const securer = options.tls && clientSecurer('connectTcp', options.tls);
  const proxy = options.proxy && checkProxy('connectTcp', options.proxy, address.host);
  return connector('connectTcp', options, RULES, () => new DialledSocket(address, options, { securer, proxy }));
}

class DialledSocket extends SocketTransport {
  readonly #address: Address;
  readonly #options: TcpConnectorOptions;
  readonly #proxy: Proxy | undefined;

  constructor(
    address: Address,
    options: TcpConnectorOptions,
    { securer, proxy }: { securer?: Securer; proxy?: Proxy },
  ) {
    super(address, securer);
    this.#address = address;
    this.#options = options;
    this.#proxy = proxy;
  }

  protected open(): void {
    checkSocketPath(this.#address);
    const proxy = this.#proxy;
    const { localAddress, localPort, family = isIP(localAddress ?? ''), lookup, autoSelectFamily } = this.#options;
    const first = proxy ? { host: proxy.host, port: proxy.port } : this.#address;
    const settings = {
      ...first,
      onread: this.securer || proxy ? undefined : directReads(this),
      ...socketSettings(this.#options),
      localAddress,
      localPort,
      family,
      lookup,
      autoSelectFamily,
    };
    const socket: Socket = connect(settings as NetConnectOpts, () => {
      this.readAddresses(socket);
      if (proxy) this.#tunnel(socket, proxy);
      else this.#reached(socket);
    });
    this.socket = socket;
    this.watch(socket);
  }

  #tunnel(socket: Socket, proxy: Proxy): void {
    this.remoteAddress = this.#address;
    openTunnel(
      socket,
      { ...this.#options, proxy, destination: this.#address },
      {
        done: (reached) => {
          this.remoteAddress = reached;
          this.#reached(socket);
        },
        failed: (error) => this.fail(error),
      },
    );
  }

  #reached(socket: Socket): void {
    this.host.connected();
    this.establish(socket);
  }
}
