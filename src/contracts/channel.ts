import type { Observable } from 'rxjs';
import type { Attributes } from './attributes';
import type { ServiceStats, Stats } from './stats';

/** One end of a link: a host and a port, or a path. */
export interface Address {
  readonly host?: string;
  readonly port?: number;
  readonly path?: string;
}

/** What kind of link a session runs on. */
export interface TransportInfo {
  /** Such as `'tcp'`, `'unix'` or `'pipe'`. */
  readonly name: string;
  /**
   * A `'stream'` carries bytes, and may cut and join writes. `'message'` keeps each write apart.
   * `'datagram'` also makes one unit of all that a write turns into on its way down, and may lose it.
   */
  readonly framing: 'stream' | 'message' | 'datagram';
  /** Whether the peer learns of `end()` and can still send. */
  readonly halfClose: boolean;
  /** Set by `fromDuplex` for a Unix socket, a pipe or a file, whose peer has no IP address. */
  readonly local?: true;
}

/** What a TLS handshake settled on. */
export interface TlsInfo {
  /** Such as `'TLSv1.3'`. */
  readonly protocol: string;
  readonly cipher: string;
  readonly alpnProtocol: string | undefined;
  /** The name that the client asked for. */
  readonly servername: string | undefined;
  /** Whether the peer showed a certificate that passed the checks. */
  readonly authorized: boolean;
  readonly peerCertificate: CertificateInfo | undefined;
  readonly resumed: boolean;
}

/** The main fields of a certificate. `new X509Certificate(raw)` gives the rest. */
export interface CertificateInfo {
  readonly subject: Readonly<Record<string, string | string[] | undefined>>;
  readonly issuer: Readonly<Record<string, string | string[] | undefined>>;
  readonly subjectAltName: string | undefined;
  readonly fingerprint256: string;
  readonly validFrom: string;
  readonly validTo: string;
  readonly raw: Uint8Array;
}

/** What {@link Channel.hold} can suspend. */
export type HoldKind = 'reads' | 'writes' | 'close';

/** The writing end of a session, as one stage of its pipeline sees it. Only rxwire makes channels. */
export interface Channel<in Out> {
  /** Unique in this process, and the same at every stage. */
  readonly id: number;
  readonly localAddress: Address | undefined;
  readonly remoteAddress: Address | undefined;
  /** The address that was bound or dialled. */
  readonly serviceAddress: Address | undefined;
  readonly state: 'created' | 'open' | 'closing' | 'closed';
  readonly writable: boolean;
  /** Bytes written that have not reached the operating system. */
  readonly queuedBytes: number;
  readonly stats: Stats;
  readonly attributes: Attributes;
  readonly transport: TransportInfo;
  /** The service that accepted this session; undefined if it was dialled. */
  readonly service: Service | undefined;
  /** Undefined until the session is secured. */
  readonly tls: TlsInfo | undefined;
  /** Queues a message. False means "stop until writable". Throws only if an encoder refuses the message. */
  write(message: Out): boolean;
  /** Completes once everything written so far has reached the operating system; errors if it never will. */
  flushed(): Observable<never>;
  /**
   * Suspends reads, writes or a graceful close until the returned function is called. Holds are counted.
   * `owner` is what `explain` and timeout errors call this one.
   */
  hold(what: HoldKind, owner?: string): () => void;
  /** Flushes, then half-closes: reading goes on. */
  end(): void;
  /** Flushes, then closes. */
  close(error?: Error): void;
  /** Closes at once and discards the queue. */
  abort(error?: Error): void;
}

/** A bound acceptor. */
export interface Service {
  /** The first of `addresses`. */
  readonly address: Address;
  readonly addresses: readonly Address[];
  /** `'closing'` once it has stopped accepting, and `'closed'` when its last session has ended too. */
  readonly state: 'active' | 'closing' | 'closed';
  readonly activatedAt: number;
  /** The live sessions, beneath any filter. To write to many sessions, put them in a group. */
  readonly channels: readonly Channel<never>[];
  readonly stats: ServiceStats;
  readonly transport: TransportInfo;
  /**
   * Stops accepting and closes every session gracefully. Those still there after `graceMs` (default: the
   * `closeTimeoutMs` option) are cut off. Resolves when all have ended.
   */
  shutdown(options?: { graceMs?: number }): Promise<void>;
}
