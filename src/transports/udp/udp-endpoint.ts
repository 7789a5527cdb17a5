import type { Socket } from 'node:dgram';
import { SocketAddress, isIP } from 'node:net';
import type { Data } from '../../bytes/data';
import type { Address } from '../../contracts/channel';
import type { TransportHost } from '../../contracts/transport';
import type { ListenerHost } from '../../server/acceptor';
import { now } from '../../support/clock';
import { checkSomeOptions, integer, required, rule } from '../../support/options';
import { SchedulerTimer, atEndOfTick } from '../../support/time';
import { bindService, closeQuietly } from './bind-service';
import { DatagramTransport, UDP } from './datagram-transport';
import type { UdpAcceptorOptions } from './udp-options';

/** By the address object of their service. */
export const endpoints = new WeakMap<Address, UdpEndpoint>();

/** A bound socket. It outlives its acceptor for as long as sessions use it. */
export class UdpEndpoint {
  socket: Socket | undefined;
  readonly options: UdpAcceptorOptions;
  readonly holds = { bytes: 0 };
  address: Address = {};
  readonly #host: ListenerHost<Uint8Array, Data>;
  readonly #peers = new Map<string, Peer>();
  readonly #bound: Promise<void>;
  #stopped: Promise<void> | undefined;
  #onUnused: (() => void) | undefined;

  constructor(host: ListenerHost<Uint8Array, Data>, options: UdpAcceptorOptions) {
    this.options = options;
    this.#host = host;
    this.#bound = bindService(options, this.#disconnect).then(
      (socket) => this.#listen(socket),
      (error: unknown) => host.failed(error),
    );
  }

  /** `address` as this socket would report it. */
  resolve(caller: string, address: { host: string; port: number }): { host: string; port: number } {
    const version = isIP(this.address.host ?? '');
    const fits = (value: unknown) => typeof value === 'string' && isIP(value) > 0 && isIP(value) <= version;
    checkSomeOptions(caller, address, {
      host: required(rule(`an IPv${version} address`, fits)),
      port: required(integer(1, 65_535)),
    });
    const { host, port } = address;
    if (version === 4 || host.includes('%')) return { host, port };
    return {
      host: isIP(host) === 4 ? `::ffff:${host}` : new SocketAddress({ address: host, family: 'ipv6' }).address,
      port,
    };
  }

  /** The session that takes the datagrams of this address. */
  peer(host: string, port: number): Peer | undefined {
    const isForAll = this.options.perPeer === false;
    const key = isForAll ? '' : `${host} ${port}`;
    const known = this.#peers.get(key);
    if (known) return known;
    if (!this.#host.hasRoom || this.#stopped) {
      this.#host.refused();
      return undefined;
    }
    const peer = new Peer(this, isForAll ? undefined : { host, port }, () => {
      this.#peers.delete(key);
      this.#closeIfUnused();
    });
    this.#peers.set(key, peer);
    this.#host.accepted(peer);
    return peer;
  }

  stop(): Promise<void> {
    return (this.#stopped ??= new Promise((resolve) => {
      this.#onUnused = () => resolve(this.#bound);
      this.#closeIfUnused();
    }));
  }

  #listen(socket: Socket): void {
    if (this.#stopped) {
      socket.close();
      return;
    }
    const isForAll = this.options.perPeer === false;
    this.socket = socket;
    this.address = { host: socket.address().address, port: socket.address().port };
    socket.on('error', (error) => this.#host.refused(error.message)).on('close', this.#disconnect);
    socket.on('message', (datagram, { address: host, port }) =>
      this.peer(host, port)?.receive(isForAll ? Object.assign(datagram, { sender: { host, port } }) : datagram),
    );
    endpoints.set(this.address, this);
    this.#host.listening([this.address], UDP);
    // So that it can send first.
    if (isForAll && this.#host.hasRoom) this.peer('', 0);
  }

  readonly #disconnect = (): void => {
    void this.stop();
    for (const peer of [...this.#peers.values()]) peer.leave();
  };

  #closeIfUnused(): void {
    if (!this.#onUnused || this.#peers.size > 0) return;
    if (this.socket) closeQuietly(this.socket);
    this.#onUnused();
    this.#onUnused = undefined;
  }
}

export class Peer extends DatagramTransport {
  readonly endpoint: UdpEndpoint;
  readonly #forget: () => void;
  readonly #expiry: SchedulerTimer = new SchedulerTimer(() => this.#checkExpiry());
  #activeAt = now();
  #received = 0;

  constructor(endpoint: UdpEndpoint, address: Address | undefined, forget: () => void) {
    super(endpoint.options.maxHeldDatagrams ?? (address ? undefined : Infinity), endpoint.holds);
    this.endpoint = endpoint;
    this.remoteAddress = address;
    this.localAddress = this.serviceAddress = endpoint.address;
    this.#forget = forget;
  }

  start(host: TransportHost<Uint8Array>): void {
    this.host = host;
    if (this.remoteAddress) this.#checkExpiry();
    host.opened();
  }

  leave(): void {
    this.host?.close();
  }

  override receive(datagram: Uint8Array): void {
    this.#activeAt = now();
    this.#received++;
    super.receive(datagram);
  }

  protected send(datagram: Uint8Array, detour: Address | undefined, done: (error: Error | null) => void): void {
    const to = detour ?? this.remoteAddress;
    this.#activeAt = now();
    if (this.host) this.endpoint.socket?.send(datagram, to?.port, to?.host, done);
  }

  /** One datagram must not cost the others, so they open the peer's next session: unless this one took none. */
  protected release(unread: Uint8Array[]): number {
    const { host = '', port = 0 } = this.remoteAddress ?? {};
    this.#expiry.dispose();
    this.#forget();
    if (unread.length === 0 || unread.length === this.#received) return unread.length;
    // Once this session has left the service's count.
    atEndOfTick(() => unread.forEach((datagram) => this.endpoint.peer(host, port)?.receive(datagram)));
    return 0;
  }

  #checkExpiry(): void {
    const { expiryMs = 60_000 } = this.endpoint.options;
    const left = this.#activeAt + expiryMs - this.#expiry.ranOutAt;
    if (left > 0 || this.paused) this.#expiry.start(this.paused ? expiryMs : Math.min(left, expiryMs));
    else this.leave();
  }
}
