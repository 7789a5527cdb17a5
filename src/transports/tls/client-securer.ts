import { isIP } from 'node:net';
import { checkServerIdentity, connect, createSecureContext, type ConnectionOptions } from 'node:tls';
import type { CertificateInfo } from '../../contracts/channel';
import { toError } from '../../errors';
import { BOOLEAN } from '../../support/options';
import { describeTls, handshakeSettings, loadingCredentials, type HandshakeOptions, type Securer } from './securer';

/** The options of `tls.connect`, and ours. The certificate must match `servername`, or else the host that was dialled. */
export interface TlsClientOptions
  extends Omit<ConnectionOptions, 'port' | 'path' | 'socket' | 'lookup' | 'timeout'>, HandshakeOptions {
  /** Whether each subscription offers the session of the one before. Default true, unless `checkServerIdentity` is given, which a resumed session skips. */
  resume?: boolean;
}

export function clientSecurer(caller: string, options: TlsClientOptions): Securer {
  const settings = handshakeSettings(caller, options, { resume: BOOLEAN });
  const secureContext =
    options.secureContext ?? loadingCredentials(caller, options, () => createSecureContext(options));
  const { resume = !options.checkServerIdentity, checkServerIdentity: check = checkServerIdentity } = options;
  const checkIdentity: typeof check = (...args) => {
    try {
      return check(...args);
    } catch (error) {
      return toError(error);
    }
  };
  let last: { host: string; session: Buffer; certificate: CertificateInfo | undefined } | undefined;
  return {
    ...settings,
    handshake(stream, dialled, outcome) {
      const host = options.host ?? dialled?.host ?? 'localhost';
      const servername = options.servername ?? (isIP(host) ? undefined : host);
      // A resumed session skips the check of the host name, so it is offered only to the host that passed it.
      const earlier = last?.host === host ? last : undefined;
      const socket = connect({
        session: earlier?.session,
        ...options,
        socket: stream,
        secureContext,
        host,
        servername,
        checkServerIdentity: checkIdentity,
      });
      let certificate: CertificateInfo | undefined;
      socket.on('error', (error: Error) => outcome.failed(error));
      socket.once('secureConnect', () => {
        const info = describeTls(socket, servername);
        certificate = info.peerCertificate ?? (info.resumed ? earlier?.certificate : undefined);
        outcome.secured(socket, { ...info, authorized: socket.authorized, peerCertificate: certificate });
      });
      socket.on('session', (session: Buffer) => {
        if (socket.authorized && resume) last = { host, session, certificate };
      });
    },
  };
}
