import { lookup } from 'node:dns';
import { connect, type NetConnectOpts, type Socket } from 'node:net';
import type { Data } from '../../bytes/data';
import type { Address } from '../../contracts/channel';
import type { ByteSession } from '../../contracts/events';
import { formatAddress } from '../../contracts/format-address';
import { DEFAULT_CONNECT_TIMEOUT_MS, type ConnectorOptions } from '../../contracts/session-options';
import { codeOf } from '../../errors';
import { connector } from '../../session/connector';
import { OBJECT, checkSomeOptions } from '../../support/options';
import { httpConnect } from '../proxy/http-connect';
import { readPreamble } from '../proxy/preamble';
import { checkProxy, proxyRefused, type ProxyOptions } from '../proxy/proxy-options';
import { socksConnect } from '../proxy/socks-connect';
import { clientSecurer, type TlsClientOptions } from '../tls/client-securer';
import type { Securer } from '../tls/securer';
import { DirectReader } from './direct-reader';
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
import { SocketTransport } from './socket-transport';

/** Options of {@link connectTcp}, beside the address. */
export interface TcpConnectorOptions extends ConnectorOptions, SocketOptions {
  /** The IP address to dial from. */
  localAddress?: string;
  /** The port to dial from. */
  localPort?: number;
  /** Secures the link; `{}` is enough for a server with a public certificate. */
  tls?: TlsClientOptions;
  /** `connectTimeoutMs` then includes the proxy's handshake. */
  proxy?: ProxyOptions;
}

type Proxy = ProxyOptions & { host: string };

const RULES = { ...ENDPOINT_RULES, ...SOCKET_RULES, ...DIAL_RULES, tls: OBJECT, proxy: OBJECT };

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
    const { localAddress, localPort } = this.#options;
    const first = proxy ? { host: proxy.host, port: proxy.port } : this.#address;
    if (!proxy && !this.securer) this.reader = new DirectReader();
    const settings = {
      ...first,
      onread: this.reader?.options,
      ...socketSettings(this.#options),
      localAddress,
      localPort,
    };
    const socket: Socket = connect(settings as NetConnectOpts, () => {
      this.readAddresses(socket);
      if (!proxy) this.#reached(socket);
      else if (proxy.protocol !== 'socks4') this.#tunnel(socket, proxy, this.#address);
      else {
        lookup(this.#address.host ?? '', { family: 4 }, (error, host) => {
          if (error) this.fail(error);
          else this.#tunnel(socket, proxy, { ...this.#address, host });
        });
      }
    });
    this.socket = socket;
    if (this.reader) this.reader.socket = socket;
    this.watch(socket);
  }

  #tunnel(socket: Socket, proxy: Proxy, destination: Address): void {
    if (socket.destroyed) return;
    this.remoteAddress = destination;
    const send = (request: Data) => void socket.write(request);
    const { connectTimeoutMs = DEFAULT_CONNECT_TIMEOUT_MS } = this.#options;
    const parse =
      proxy.protocol === 'http'
        ? httpConnect(proxy, destination, send)
        : socksConnect(proxy, destination, send, connectTimeoutMs);
    readPreamble(socket, "the proxy's reply", parse, {
      done: () => this.#reached(socket),
      // Some proxies refuse by hanging up.
      failed: (error) =>
        this.fail(
          codeOf(error) === 'TRUNCATED'
            ? proxyRefused(formatAddress(destination), 'it closed the link without a whole reply')
            : error,
        ),
    });
  }

  #reached(socket: Socket): void {
    this.host.connected();
    this.establish(socket);
  }
}
