import { createServer, type Socket } from 'node:net';
import type { Observable } from 'rxjs';
import type { Data } from '../../bytes/data';
import { checkOptions, integer, rule } from '../../options';
import { acceptor } from '../../service/acceptor';
import type { Address } from '../../session/channel';
import type { ByteSession } from '../../session/events';
import type { AcceptorOptions } from '../../session/session-options';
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
}

const RULES = {
  ...ENDPOINT_RULES,
  ...SOCKET_RULES,
  backlog: integer(1),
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
  checkOptions('acceptTcp', options, RULES);
  const addresses = ('addresses' in options ? options.addresses : [options]).map((endpoint) => {
    checkOptions('acceptTcp', endpoint, ENDPOINT_RULES);
    return addressOfEndpoint('acceptTcp', endpoint);
  });
  return acceptor<Uint8Array, Data>('acceptTcp', options, {}, (host) => {
    // Links that arrive on one address while another is still being bound.
    let early: AcceptedSocket[] | undefined = [];
    const bindings = addresses.map((address) => {
      let bound: Address | undefined;
      const server = createServer({ ...socketSettings(options), pauseOnConnect: true }, (socket) => {
        const transport = new AcceptedSocket(socket, (bound ??= boundAddress(server)));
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

  constructor(socket: Socket, serviceAddress: Address) {
    super(serviceAddress);
    this.socket = socket;
    this.readAddresses(socket);
  }

  protected open(): void {
    this.use(this.socket);
    this.host.opened();
  }
}
