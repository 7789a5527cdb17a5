import { connect, type NetConnectOpts } from 'node:net';
import { TEXT, checkOptions } from '../../options';
import type { Address } from '../../session/channel';
import { connector } from '../../session/connector';
import type { ByteSession } from '../../session/events';
import type { ConnectorOptions } from '../../session/session-options';
import {
  ENDPOINT_RULES,
  PORT,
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
}

/**
 * A session to a TCP port or a Unix socket. Each subscription dials anew, so `retry` and `repeat` work.
 *
 * @example
 * ```ts
 * connectTcp({ host: 'localhost', port: 7000 }).pipe(lines(), transmit(['hello']), messages()).subscribe(console.log);
 * ```
 */
export function connectTcp(options: Endpoint & TcpConnectorOptions): ByteSession {
  checkOptions('connectTcp', options, { ...ENDPOINT_RULES, ...SOCKET_RULES, localAddress: TEXT, localPort: PORT });
  const address = addressOfEndpoint('connectTcp', options);
  return connector('connectTcp', options, {}, () => new DialledSocket(address, options));
}

class DialledSocket extends SocketTransport {
  readonly #address: Address;
  readonly #options: TcpConnectorOptions;

  constructor(address: Address, options: TcpConnectorOptions) {
    super(address);
    this.#address = address;
    this.#options = options;
  }

  protected open(): void {
    checkSocketPath(this.#address);
    const { localAddress, localPort } = this.#options;
    const settings = { ...this.#address, ...socketSettings(this.#options), localAddress, localPort };
    const socket = (this.socket = connect(settings as NetConnectOpts, () => {
      this.readAddresses(socket);
      this.host.opened();
    }));
    this.use(socket);
  }
}
