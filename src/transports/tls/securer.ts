import type { Duplex } from 'node:stream';
import type { PeerCertificate, SecureContextOptions, TLSSocket } from 'node:tls';
import type { Address, CertificateInfo, TlsInfo } from '../../contracts/channel';
import { toError } from '../../errors';
import { DURATION, checkSomeOptions, invalidOption, oneOf, type Rule } from '../../support/options';

/** When a TLS handshake starts, and how long it may take. */
export interface HandshakeOptions {
  /** With `'manual'` the session opens in clear, until `startTls`. Default `'immediately'`. */
  start?: 'immediately' | 'manual';
  /** Default 10 s. */
  handshakeTimeoutMs?: number;
}

export interface HandshakeOutcome {
  secured(socket: TLSSocket, info: TlsInfo): void;
  failed(error: Error): void;
}

/** One role of TLS with its options. It serves any number of links, on sockets and on other streams alike. */
export interface Securer {
  readonly manual: boolean;
  readonly timeoutMs: number;
  /** `address` is the one that was dialled or bound. Destroying `stream` ends the handshake. */
  handshake(stream: Duplex, address: Address | undefined, outcome: HandshakeOutcome): void;
}

export function handshakeSettings(caller: string, options: HandshakeOptions, rules: Record<string, Rule> = {}) {
  checkSomeOptions(caller, options, { start: oneOf('immediately', 'manual'), handshakeTimeoutMs: DURATION, ...rules });
  return { manual: options.start === 'manual', timeoutMs: options.handshakeTimeoutMs ?? 10_000 };
}

/** Runs `load`, which parses keys and certificates, and says in its error whose they were. */
export function loadingCredentials<T>(caller: string, { key, cert, ca }: SecureContextOptions, load: () => T): T {
  try {
    // Node.js takes these mistakes without a word, and then fails every handshake.
    if ((key === undefined) !== (cert === undefined)) throw new Error('key and cert go together');
    if ([ca ?? []].flat().some((pem) => !Buffer.from(pem).includes('-----BEGIN')))
      throw new Error("ca must be PEM text, not a file's name");
    return load();
  } catch (error) {
    throw invalidOption(
      caller,
      `the TLS options (key, cert, ca, pfx and so on) are not usable: ${toError(error).message}`,
    );
  }
}

export function describeTls(
  socket: TLSSocket & { servername?: string | false | null },
  asked = socket.servername,
): TlsInfo {
  const peerCertificate = describeCertificate(socket.getPeerCertificate());
  return {
    protocol: socket.getProtocol() ?? 'unknown',
    cipher: socket.getCipher().name,
    alpnProtocol: typeof socket.alpnProtocol === 'string' ? socket.alpnProtocol : undefined,
    servername: typeof asked === 'string' ? asked : undefined,
    // On a resumed TLS 1.3 session, Node.js calls a client authorized that never showed a certificate.
    authorized: socket.authorized && peerCertificate !== undefined,
    peerCertificate,
    resumed: socket.isSessionReused(),
  };
}

function describeCertificate(certificate: Partial<PeerCertificate> | null): CertificateInfo | undefined {
  if (!certificate?.raw) return undefined;
  const { subject, issuer, subjectaltname, fingerprint256, valid_from, valid_to, raw } = certificate as PeerCertificate;
  return {
    subject: { ...subject },
    issuer: { ...issuer },
    subjectAltName: subjectaltname,
    fingerprint256,
    validFrom: valid_from,
    validTo: valid_to,
    raw,
  };
}
