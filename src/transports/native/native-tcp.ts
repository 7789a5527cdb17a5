import type { Socket } from 'node:net';
import type { Observable } from 'rxjs';
import type { ByteSession } from '../../contracts/events';
import { toError } from '../../errors';
import { OBJECT, checkValue, integer, required } from '../../support/options';
import { acceptWith, type TcpAcceptorOptions } from '../tcp/accept-tcp';
import { connectWith, type TcpConnectorOptions } from '../tcp/connect-tcp';
import { descriptorOf } from '../tcp/descriptor';
import type { Endpoint } from '../tcp/endpoint';
import type { Engine } from '../tcp/engine';
import { addon, checked } from './addon';
import { bindShared } from './bind-shared';
import { NativeSocket } from './native-socket';

/** The options that only `rxwire/native` has. */
export interface NativeSocketOptions {
  /** SO_RCVBUF, in bytes. Linux doubles it, caps it at `net.core.rmem_max`, and no longer sizes the buffer itself. */
  receiveBufferSize?: number;
  /** SO_SNDBUF, in bytes. Likewise, with `net.core.wmem_max`. */
  sendBufferSize?: number;
  /** TCP_USER_TIMEOUT: how long sent bytes may go unacknowledged before the link fails with ETIMEDOUT. */
  userTimeoutMs?: number;
}

const INT = integer(1, 2 ** 31 - 1);
const rules = { receiveBufferSize: INT, sendBufferSize: INT, userTimeoutMs: INT };

function engineFor(caller: string, options: NativeSocketOptions): Engine {
  checkValue(caller, 'options', options, required(OBJECT));
  const { receiveBufferSize = 0, sendBufferSize = 0, userTimeoutMs = 0 } = options;
  return {
    rules,
    bindShared,
    transportFor(opening) {
      // The TLS engine is Node's, and reads and writes the socket itself.
      const native = opening.canStartTls ? undefined : new NativeSocket(opening);
      const timeoutMs = opening.info.name === 'tcp' ? userTimeoutMs : 0;
      const take = (socket: Socket) => {
        const descriptor = descriptorOf(socket);
        // It has failed already, and is about to say why.
        if (descriptor === undefined) return false;
        try {
          checked('setsockopt', addon.configure(descriptor, receiveBufferSize, sendBufferSize, timeoutMs));
          native?.take(socket, descriptor);
          return native !== undefined;
        } catch (error) {
          opening.fail(toError(error));
          return true;
        }
      };
      opening.heir = { take };
      return native ?? opening;
    },
  };
}

/**
 * As `acceptTcp` of `rxwire/node`, with the bytes moved by the addon. `reusePort` works on every version of Node.js.
 *
 * @example
 * ```ts
 * acceptTcp({ port: 7000, reusePort: true }).pipe(serve((session) => session.pipe(respond((bytes) => bytes))));
 * ```
 */
export function acceptTcp(
  options: (Endpoint | { fd: number } | { addresses: readonly (Endpoint | { fd: number })[] }) &
    TcpAcceptorOptions &
    NativeSocketOptions,
): Observable<ByteSession> {
  return acceptWith(engineFor('acceptTcp', options), options);
}

/** As `connectTcp` of `rxwire/node`, with the bytes moved by the addon. */
export function connectTcp(options: Endpoint & TcpConnectorOptions & NativeSocketOptions): ByteSession {
  return connectWith(engineFor('connectTcp', options), options);
}
