import type { Socket } from 'node:dgram';
import { SocketAddress, isIP } from 'node:net';
import type { Observable } from 'rxjs';
import type { Data } from '../../bytes/data';
import type { Address, Channel, Service } from '../../contracts/channel';
import type { ByteSession } from '../../contracts/events';
import type { AcceptorOptions } from '../../contracts/session-options';
import type { TransportHost } from '../../contracts/transport';
import { RxwireError } from '../../errors';
import { acceptor, type ListenerHost } from '../../server/acceptor';
import { atomically, factsOf } from '../../session/control';
import { now } from '../../support/clock';
import { DURATION, checkSomeOptions, integer, required, rule } from '../../support/options';
import { SchedulerTimer, atEndOfTick } from '../../support/time';
import { DEFAULT_HOST, unbracket } from '../tcp/endpoint';
import { DatagramTransport, UDP } from './datagram-transport';
import { UDP_RULES, checkUdpOptions, configure, udpSocket, type UdpOptions } from './udp-options';

/** Options of {@link acceptUdp}. `maxSessions` is 10,000 by default, since a source address costs a sender nothing. */
export interface UdpAcceptorOptions extends UdpOptions, AcceptorOptions {
  /** A session closes after this long without a datagram either way. Default 60 s. */
  expiryMs?: number;
}

/** By the address object of their service. */
const endpoints = new WeakMap<Address, UdpEndpoint>();

/**
 * A session for each address that sends to a UDP port. A message is one datagram, and so is a write.
 *
 * @example
 * ```ts
 * acceptUdp({ port: 7000 }).pipe(serve((session) => session.pipe(respond((datagram) => datagram)))).subscribe();
 * ```
 */
export function acceptUdp(options: UdpAcceptorOptions): Observable<ByteSession> {
  checkUdpOptions('acceptUdp', options);
  const capped = { ...options, maxSessions: options.maxSessions ?? 10_000 };
  return acceptor('acceptUdp', capped, { ...UDP_RULES, expiryMs: DURATION }, (host) => {
    const endpoint = new UdpEndpoint(host, options);
    return () => endpoint.stop();
  });
}

/**
 * Has a UDP service emit a session towards `address`, before anything has come from there, unless it has one.
 * Throws if the service is full or has stopped.
 */
export function openUdpSession(service: Service, address: { host: string; port: number }): void {
  const endpoint = endpoints.get(service.address);
  if (!endpoint) throw new RxwireError('INVALID_STATE', 'openUdpSession needs a service made by acceptUdp');
  const { host, port } = endpoint.resolve('openUdpSession', address);
  if (!endpoint.peer(host, port)) throw new RxwireError('CLOSED', 'The service has stopped, or is at its maxSessions');
}

/**
 * Writes through the pipeline of an accepted UDP session, but to another address. The filters beneath `channel`
 * must pass writes on at once, as codecs do; a write that one of them delays goes to the session's own peer.
 */
export function writeTo<Out>(
  channel: Channel<Out>,
  address: { host: string; port: number },
  message: NoInfer<Out>,
): boolean {
  const link: unknown = factsOf(channel).link;
  if (!(link instanceof Peer)) throw new RxwireError('INVALID_STATE', 'writeTo needs a session made by acceptUdp');
  const detour = link.endpoint.resolve('writeTo', address);
  return atomically(() => {
    link.detour = detour;
    try {
      return channel.write(message);
    } finally {
      link.detour = undefined;
    }
  });
}

/** A bound socket. It outlives its acceptor for as long as sessions use it. */
class UdpEndpoint {
  readonly socket: Socket;
  readonly options: UdpAcceptorOptions;
  readonly holds = { bytes: 0 };
  address: Address = {};
  readonly #host: ListenerHost<Uint8Array, Data>;
  readonly #peers = new Map<string, Peer>();
  #onUnused: (() => void) | undefined;

  constructor(host: ListenerHost<Uint8Array, Data>, options: UdpAcceptorOptions) {
    const address = unbracket(options.host ?? DEFAULT_HOST);
    const socket = (this.socket = udpSocket(address, options));
    this.options = options;
    this.#host = host;
    socket.on('error', (error) => (endpoints.has(this.address) ? host.refused() : host.failed(error)));
    socket.on('message', (datagram, from) => this.peer(from.address, from.port)?.receive(datagram));
    socket.bind({ address, port: options.port }, () => {
      try {
        configure(socket, options);
        this.address = { host: socket.address().address, port: socket.address().port };
      } catch (error) {
        host.failed(error);
        return;
      }
      endpoints.set(this.address, this);
      host.listening([this.address], UDP);
    });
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

  peer(host: string, port: number): Peer | undefined {
    const key = `${host} ${port}`;
    const known = this.#peers.get(key);
    if (known) return known;
    if (!this.#host.hasRoom) {
      this.#host.refused();
      return undefined;
    }
    const peer = new Peer(this, { host, port }, () => {
      this.#peers.delete(key);
      this.#closeIfUnused();
    });
    this.#peers.set(key, peer);
    this.#host.accepted(peer);
    return peer;
  }

  stop(): Promise<void> {
    return new Promise((resolve) => {
      this.#onUnused = resolve;
      this.#closeIfUnused();
    });
  }

  #closeIfUnused(): void {
    if (!this.#onUnused || this.#peers.size > 0) return;
    // Closing a socket whose bind is still under way never calls back.
    this.socket.close();
    this.#onUnused();
    this.#onUnused = undefined;
  }
}

class Peer extends DatagramTransport {
  readonly endpoint: UdpEndpoint;
  readonly #forget: () => void;
  readonly #expiry: SchedulerTimer = new SchedulerTimer(() => this.#checkExpiry());
  #activeAt = now();
  #received = 0;

  constructor(endpoint: UdpEndpoint, address: Address, forget: () => void) {
    super(endpoint.options.maxHeldDatagrams, endpoint.holds);
    this.endpoint = endpoint;
    this.remoteAddress = address;
    this.localAddress = this.serviceAddress = endpoint.address;
    this.#forget = forget;
  }

  start(host: TransportHost<Uint8Array>): void {
    this.host = host;
    this.#checkExpiry();
    host.opened();
  }

  override receive(datagram: Uint8Array): void {
    this.#activeAt = now();
    this.#received++;
    super.receive(datagram);
  }

  protected send(datagram: Uint8Array, detour: Address | undefined, done: (error: Error | null) => void): void {
    const to = detour ?? this.remoteAddress;
    this.#activeAt = now();
    if (this.host) this.endpoint.socket.send(datagram, to?.port, to?.host, done);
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
    else this.host?.close();
  }
}
