import type { Data } from '../../bytes/data';
import type { Channel, TransportInfo } from '../../contracts/channel';
import type { Filter, SessionEvent } from '../../contracts/events';
import type { FilterContext, FilterHooks } from '../../contracts/filter';
import { RxwireError } from '../../errors';
import { whileHeld } from '../../pipeline/explain';
import { tunnelled, type Tunnel } from '../../pipeline/tunnel';
import { endSession, factsOf } from '../../session/control';
import { checkSomeOptions, oneOf } from '../../support/options';
import { ChannelDuplex } from '../stream/channel-duplex';
import { StreamTransport } from '../stream/stream-transport';
import { clientSecurer, type TlsClientOptions } from './client-securer';
import type { Securer } from './securer';
import { serverSecurer, type TlsServerOptions } from './server-securer';

/** Options of {@link secure}: those of the `tls` option. The role is server where accepted, and client where dialled. */
export type SecureOptions = (TlsServerOptions & { role?: 'server' }) | (TlsClientOptions & { role?: 'client' });

/**
 * TLS over any reliable byte session. Above it, everything is as with the `tls` option of a socket, which is
 * faster. Make it once and use it for all sessions: it parses the keys, and keeps what resumption needs.
 *
 * @example
 * ```ts
 * connectSerial({ path: '/dev/ttyUSB0', baudRate: 115_200 }).pipe(secure({ ca, servername: 'meter' }), lines());
 * ```
 */
export function secure(options: SecureOptions = {}): Filter<Data, Data, Uint8Array, Data> {
  checkSomeOptions('secure', options, { role: oneOf('server', 'client') });
  // Either role checks the shared options and the keys, so one is set up now and the other if it is needed.
  const securers: Partial<Record<'server' | 'client', Securer>> = {};
  const securerFor = (role: 'server' | 'client') =>
    (securers[role] ??=
      role === 'server'
        ? serverSecurer('secure', options as TlsServerOptions)
        : clientSecurer('secure', options as TlsClientOptions));
  securerFor(options.role ?? 'client');

  return tunnelled<Data, Data, Uint8Array, Data>('secure', (context) => {
    const role = options.role ?? (factsOf(context.channel).dialled ? 'client' : 'server');
    return new TlsTunnel(context, () => securerFor(role));
  });
}

/** The transport of the secured session: the session beneath, seen as a Node.js stream. */
class TlsTunnel extends StreamTransport implements Tunnel<Data, Data, Uint8Array, Data> {
  readonly info: TransportInfo;
  readonly hooks: FilterHooks<Data, Data, Data> = {
    event: (event) => this.#fromBeneath(event),
    closing: (error) => this.#closingBeneath(error),
  };
  readonly #context: FilterContext<Data, Data>;
  readonly #duplex = new ChannelDuplex();
  readonly #securer: () => Securer;
  #secured!: Channel<Data>;
  #releaseClose: (() => void) | undefined;

  constructor(context: FilterContext<Data, Data>, securer: () => Securer) {
    super();
    this.#context = context;
    this.#securer = securer;
    this.info = { ...context.channel.transport, framing: 'stream' };
    this.#copyAddresses();
  }

  carry(secured: Channel<Data>): void {
    this.#secured = secured;
  }

  abort(clean: boolean): void {
    this.stopHandshake();
    endSession(this.#context.channel, {
      error: factsOf(this.#secured).life.outcome?.error,
      how: clean ? 'close' : 'abort',
    });
    this.stream?.destroy();
    this.#duplex.destroy();
  }

  protected open(): void {
    this.watch(this.#duplex);
    if (this.#context.channel.transport.framing === 'datagram')
      throw new RxwireError('INVALID_STATE', 'TLS cannot run on datagrams');
    this.securer = this.#securer();
  }

  protected override holders(): string {
    return whileHeld(this.#context.channel, 'reads', 'writes');
  }

  #copyAddresses(): void {
    ({
      localAddress: this.localAddress,
      remoteAddress: this.remoteAddress,
      serviceAddress: this.serviceAddress,
    } = this.#context.channel);
  }

  #fromBeneath(event: SessionEvent<Data, Data>): void {
    const duplex = this.#duplex;
    // The secured session may be far behind the link, and decides for itself when it is done.
    if (event.type === 'inputClosed' && !duplex.destroyed)
      duplex.once('close', (this.#releaseClose = this.#context.hold('close')));
    if (this.#secured.state === 'closed') return;
    if (event.type === 'closed' && (event.error || !duplex.inputEnded)) {
      this.host.closed(event.error);
      this.abort(true);
    } else if (event.type === 'opened') {
      this.#copyAddresses();
      this.establish(duplex);
    } else duplex.consume(event);
  }

  /** A close from beneath, as at shutdown, lets the secured session send what it has, and its close_notify. */
  #closingBeneath(error: Error | undefined): void {
    const duplex = this.#duplex;
    // The TLS engine has let go, and is about to say why.
    if (duplex.destroyed) return;
    if (!duplex.writableEnded && this.#secured.state !== 'closed') {
      const release = this.#context.hold('close');
      duplex.once('finish', release).once('close', release);
    }
    this.#releaseClose?.();
    endSession(this.#secured, { error });
  }
}
