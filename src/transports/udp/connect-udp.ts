import type { Socket } from 'node:dgram';
import { isIP } from 'node:net';
import type { Address } from '../../contracts/channel';
import type { ByteSession } from '../../contracts/events';
import { unbracket } from '../../contracts/format-address';
import type { ConnectorOptions } from '../../contracts/session-options';
import type { TransportHost } from '../../contracts/transport';
import { codeOf, toError } from '../../errors';
import { connector } from '../../session/connector';
import { rule } from '../../support/options';
import { DEFAULT_HOST, DIAL_RULES } from '../tcp/endpoint';
import { DatagramTransport } from './datagram-transport';
import { UDP_RULES, checkUdpOptions, type UdpOptions } from './udp-options';
import { bind, resolveHost, udpSocket } from './udp-socket';

/** Options of {@link connectUdp}. */
export interface UdpConnectorOptions extends UdpOptions, ConnectorOptions {
  /** The IP address to send from. */
  localAddress?: string;
  /** The port to send from. */
  localPort?: number;
}

const RULES = {
  ...UDP_RULES,
  ...DIAL_RULES,
  proxy: rule('left out: UDP is never sent through one', (value) => !value),
};

/**
 * A session with one UDP peer; datagrams from anyone else are ignored. If the system learns that nobody listens
 * there, the session fails with ECONNREFUSED.
 *
 * @example
 * ```ts
 * connectUdp({ port: 8125 }).pipe(transmit(['requests:1|c'], { whenDone: 'close' })).subscribe();
 * ```
 */
export function connectUdp(options: UdpConnectorOptions): ByteSession {
  checkUdpOptions('connectUdp', options);
  return connector('connectUdp', options, RULES, () => new ConnectedSocket(options));
}

class ConnectedSocket extends DatagramTransport {
  readonly #options: UdpConnectorOptions;
  readonly #host: string;
  #socket: Socket | undefined;

  constructor(options: UdpConnectorOptions) {
    super(options.maxHeldDatagrams);
    this.#options = options;
    this.#host = unbracket(options.host ?? DEFAULT_HOST);
    this.remoteAddress = this.serviceAddress = { host: this.#host, port: options.port };
  }

  start(host: TransportHost<Uint8Array>): void {
    this.host = host;
    this.#connect(host).catch((error: unknown) => this.host?.abort(toError(error)));
  }

  async #connect(host: TransportHost<Uint8Array>): Promise<void> {
    const options = this.#options;
    const { port, localAddress: address, localPort = 0 } = options;
    const peer = await resolveHost(this.#host, options.ipv6Only ? 6 : isIP(address ?? ''));
    // Bound first, because connecting to a broadcast address needs the option to be set.
    const socket = await bind(udpSocket(peer, options), { address, port: localPort, exclusive: true }, options);
    if (!this.host) {
      socket.close();
      return;
    }
    this.#socket = socket;
    socket.on('error', (error) => host.abort(error)).on('message', (datagram) => this.receive(datagram));
    socket.once('connect', () => {
      [this.localAddress, this.remoteAddress] = [socket.address(), socket.remoteAddress()].map((end) => ({
        host: end.address,
        port: end.port,
      }));
      host.opened();
    });
    socket.connect(port, peer);
  }

  protected send(datagram: Uint8Array, _: Address | undefined, done: (error: Error | null) => void): void {
    this.#socket?.send(datagram, (error) => {
      // The refusal of an earlier datagram comes with whichever call is next, a read or a send.
      if (error && codeOf(error) === 'ECONNREFUSED') this.host?.abort(error);
      else done(error);
    });
  }

  protected release(unread: Uint8Array[]): number {
    this.#socket?.close();
    this.#socket = undefined;
    return unread.length;
  }
}
