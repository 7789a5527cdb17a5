import type { Observable } from 'rxjs';
import type { Data } from '../../bytes/data';
import type { Channel, Service } from '../../contracts/channel';
import type { ByteSession, Session } from '../../contracts/events';
import { RxwireError } from '../../errors';
import { acceptor } from '../../server/acceptor';
import { atomically, factsOf } from '../../session/control';
import { BOOLEAN, DURATION } from '../../support/options';
import type { Datagram } from './datagram-transport';
import { Peer, UdpEndpoint, endpoints } from './udp-endpoint';
import { UDP_RULES, checkUdpOptions, type UdpAcceptorOptions } from './udp-options';

/**
 * One session for all who send to a UDP port. A message is one datagram, which names its `sender`; reply with
 * `writeTo`. If the session closes, the next datagram starts another.
 *
 * @example
 * ```ts
 * acceptUdp({ port: 5514, perPeer: false }).pipe(serve((all) => all.pipe(text({ invalidText: 'replace' }), messages())));
 * ```
 */
export function acceptUdp(options: UdpAcceptorOptions & { perPeer: false }): Observable<Session<Datagram, Data>>;
/**
 * A session for each address that sends to a UDP port. A message is one datagram, and so is a write.
 *
 * @example
 * ```ts
 * acceptUdp({ port: 7000 }).pipe(serve((session) => session.pipe(respond((datagram) => datagram)))).subscribe();
 * ```
 */
export function acceptUdp(options: UdpAcceptorOptions): Observable<ByteSession>;
export function acceptUdp(options: UdpAcceptorOptions): Observable<ByteSession> {
  checkUdpOptions('acceptUdp', options);
  const capped = { ...options, maxSessions: options.maxSessions ?? 10_000 };
  return acceptor('acceptUdp', capped, { ...UDP_RULES, expiryMs: DURATION, perPeer: BOOLEAN }, (host) => {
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
