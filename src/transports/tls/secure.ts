import { Subscription } from 'rxjs';
import type { Data } from '../../bytes/data';
import { RxwireError, toError } from '../../errors';
import { checkSomeOptions, oneOf } from '../../support/options';
import type { Channel, TransportInfo } from '../../contracts/channel';
import { SessionCore } from '../../session/core';
import { defineFilter } from '../../pipeline/define-filter';
import type { Filter, SessionEvent } from '../../contracts/events';
import type { FilterContext, FilterHooks } from '../../contracts/filter';
import { link, linkable } from '../../support/link';
import { coreOf } from '../../session/port';
import { streamQueueFor } from '../../queues/stream-queue';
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

  return (source) =>
    linkable((sink, lifetime) => {
      const upstream = new Subscription();
      const tunnels = new Set<Tunnel>();
      const subscribers = new Subscription();
      lifetime.add(subscribers);
      let ending: (() => void) | undefined;
      let lastError: Error | undefined;
      const settle = () => {
        if (tunnels.size > 0) return;
        if (lifetime.closed) upstream.unsubscribe();
        else ending?.();
      };
      const open = defineFilter<Data, Data>((context) => {
        const { dialled } = coreOf(context.channel);
        const own = new Subscription();
        const tunnel = new Tunnel(context, () => securerFor(options.role ?? (dialled ? 'client' : 'server')));
        const over = (error?: unknown) => {
          lastError = error as Error | undefined;
          own.unsubscribe();
        };
        tunnels.add(tunnel);
        subscribers.add(own);
        // A tunnel is over when it has closed, and its subscriber has been told or has left.
        const forget = () => {
          if (own.closed && tunnel.core.state === 'closed' && tunnels.delete(tunnel)) settle();
        };
        own.add(forget);
        tunnel.core.whenClosed(forget);
        tunnel.core.start();
        tunnel.core.attach({ next: (event) => sink.next(event), error: over, complete: over }, own);
        return tunnel.hooks;
      });
      const end = (then: () => void) => {
        ending = then;
        settle();
      };
      lifetime.add(settle);
      link(
        open(source),
        {
          next: () => undefined,
          error(error) {
            for (const { core } of tunnels) core.closed(toError(error));
            end(() => sink.error(error));
          },
          complete: () => end(() => (lastError ? sink.error(lastError) : sink.complete())),
        },
        upstream,
      );
    });
}

/** The transport of the secured session: the session beneath, seen as a Node.js stream. */
class Tunnel extends StreamTransport {
  readonly info: TransportInfo;
  readonly core: SessionCore<Uint8Array, Data>;
  readonly hooks: FilterHooks<Data, Data, Data>;
  readonly #lower: Channel<Data>;
  readonly #duplex: ChannelDuplex;
  readonly #securer: () => Securer;

  constructor(context: FilterContext<Data, Data>, securer: () => Securer) {
    super();
    const lower = coreOf(context.channel);
    this.#lower = context.channel;
    this.#securer = securer;
    this.#duplex = new ChannelDuplex();
    this.info = { ...lower.link.info, framing: 'stream' };
    this.#copyAddresses();
    const { limits, dialled, service, id } = lower;
    this.core = new SessionCore(this, { limits, dialled, service, id, streamQueue: streamQueueFor(this) });
    this.core.sharedAttributes = context.channel.attributes;
    this.core.onFault = lower.onFault;
    this.core.signal = lower.signal;
    this.core.whenClosed(({ error }) => lower.close(error));
    lower.readWhileUnwritable();
    let releaseInput: (() => void) | undefined;
    this.hooks = {
      event: (event) => {
        // The secured session may be far behind the link, and decides for itself when it is done.
        if (event.type === 'inputClosed' && !this.#duplex.destroyed)
          this.#duplex.once('close', (releaseInput = context.hold('close')));
        this.#fromBeneath(event);
      },
      // A close from beneath, as at shutdown, lets the secured session send what it has, and its close_notify.
      closing: (error) => {
        // The TLS engine has let go, and is about to say why.
        if (this.#duplex.destroyed) return;
        if (!this.#duplex.writableEnded && this.core.state !== 'closed') {
          const release = context.hold('close');
          this.#duplex.once('finish', release).once('close', release);
        }
        releaseInput?.();
        this.core.close(error);
      },
    };
  }

  abort(clean: boolean): void {
    this.stopHandshake();
    if (clean) this.#lower.close(this.core.error);
    else this.#lower.abort(this.core.error);

    this.stream?.destroy();
    this.#duplex.destroy();
  }

  protected open(): void {
    this.watch(this.#duplex);
    if (this.#lower.transport.framing === 'datagram')
      throw new RxwireError('INVALID_STATE', 'TLS cannot run on datagrams');
    this.securer = this.#securer();
  }

  #copyAddresses(): void {
    ({
      localAddress: this.localAddress,
      remoteAddress: this.remoteAddress,
      serviceAddress: this.serviceAddress,
    } = this.#lower);
  }

  #fromBeneath(event: SessionEvent<Data, Data>): void {
    const { core } = this;
    if (core.state === 'closed') return;
    if (event.type === 'closed' && (event.error || !this.#duplex.inputEnded)) {
      core.closed(event.error);
      this.abort(true);
    } else if (event.type === 'opened') {
      this.#copyAddresses();
      this.establish(this.#duplex);
    } else if (!OWN_EVENTS.has(event.type)) {
      core.dispatcher.run(() => core.deliver({ ...event, channel: core.channel } as SessionEvent<Uint8Array, Data>));
    } else this.#duplex.consume(event);
  }
}

/** The secured session has its own of these. */
const OWN_EVENTS = new Set(['created', 'messageReceived', 'writabilityChanged', 'secured', 'inputClosed', 'closed']);
