import { ReadStream } from 'node:fs';
import { Socket } from 'node:net';
import type { Duplex, Readable, Writable } from 'node:stream';
import type { TransportInfo } from '../../contracts/channel';
import type { ByteSession } from '../../contracts/events';
import { limitsOf, type AcceptorOptions, type SessionOptions } from '../../contracts/session-options';
import { RxwireError } from '../../errors';
import { singleSession } from '../../session/accepted';
import { DURATION, checkValue, oneOf, required, rule } from '../../support/options';
import { addressOf } from '../tcp/endpoint';
import { joinStreams } from './join-streams';
import { StreamTransport } from './stream-transport';

/** Options of {@link fromDuplex}. */
export interface DuplexOptions extends SessionOptions, Pick<AcceptorOptions, 'subscribeTimeoutMs'> {
  /** Whether the session behaves as a dialled one (`'client'`, the default) or an accepted one. */
  role?: 'client' | 'server';
}

const isStream = (value: unknown) => typeof (value as Partial<Duplex> | null)?.on === 'function';
const STREAMS = rule('a byte stream, or { readable, writable }, with no encoding set', (value) => {
  const { readable, writable } = (value ?? {}) as { readable?: unknown; writable?: unknown };
  const input = (isStream(readable) && isStream(writable) ? readable : value) as Readable;
  return isStream(input) && !input.readableObjectMode && !input.readableEncoding;
});

/**
 * A session on any Node.js byte stream, or on a pair of them. It takes one subscriber. A socket's addresses
 * become the session's.
 *
 * @example
 * ```ts
 * fromDuplex({ readable: process.stdin, writable: process.stdout }, { role: 'server' }).pipe(ndjson(), respond(handle));
 * ```
 */
export function fromDuplex(
  streams: Duplex | { readable: Readable; writable: Writable },
  options: DuplexOptions = {},
): ByteSession {
  checkValue('fromDuplex', 'streams', streams, required(STREAMS));
  const dialled = options.role !== 'server';
  const limits = limitsOf('fromDuplex', options, !dialled, {
    role: oneOf('client', 'server'),
    subscribeTimeoutMs: DURATION,
  });
  const duplex = 'on' in streams ? streams : joinStreams(streams);
  const { subscribeTimeoutMs = 10_000 } = options;
  return singleSession(new DuplexTransport(duplex, 'on' in streams ? streams : streams.readable), {
    limits,
    dialled,
    subscribeTimeoutMs,
  });
}

class DuplexTransport extends StreamTransport {
  readonly info: TransportInfo;
  readonly #duplex: Duplex;
  readonly #input: Partial<Socket>;

  constructor(duplex: Duplex, input: Readable) {
    super();
    this.#duplex = duplex;
    this.#input = input as Partial<Socket>;
    const isPipe = input instanceof Socket && !input.pending && !('encrypted' in input) && !('port' in input.address());
    const local = isPipe || input instanceof ReadStream;
    this.info = { name: 'duplex', framing: 'stream', halfClose: true, ...(local && { local }) };
  }

  abort(): void {
    this.#duplex.destroy();
  }

  protected open(): void {
    const duplex = this.#duplex;
    this.watch(duplex);
    if (duplex.destroyed) throw new RxwireError('CLOSED', 'The stream had already been destroyed');
    // Otherwise the stream would end its output before the last replies are written.
    duplex.allowHalfOpen = true;
    if (!this.#input.connecting) {
      this.#connected();
      return;
    }
    const gone = () => this.fail(new RxwireError('CLOSED', 'The socket was destroyed before it had connected'));
    duplex.once('close', gone);
    this.#input.once?.('connect', () => {
      duplex.off('close', gone);
      this.#connected();
    });
  }

  #connected(): void {
    const { localAddress, localPort, remoteAddress, remotePort } = this.#input;
    this.localAddress = addressOf(localAddress, localPort);
    this.remoteAddress = addressOf(remoteAddress, remotePort);
    this.establish(this.#duplex);
    if (this.#duplex.readableEnded) this.host.inputClosed();
  }
}
