import type { Duplex, Readable, Writable } from 'node:stream';
import type { TransportInfo } from '../../contracts/channel';
import type { ByteSession } from '../../contracts/events';
import { limitsOf, type AcceptorOptions, type SessionOptions } from '../../contracts/session-options';
import { RxwireError } from '../../errors';
import { singleSession } from '../../session/accepted';
import { DURATION, checkValue, oneOf, required, rule } from '../../support/options';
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
 * A session on any Node.js byte stream, or on a pair of them. It takes one subscriber.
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
  return singleSession(new DuplexTransport(duplex), { limits, dialled, subscribeTimeoutMs });
}

class DuplexTransport extends StreamTransport {
  readonly info: TransportInfo = { name: 'duplex', framing: 'stream', halfClose: true };
  readonly #duplex: Duplex;

  constructor(duplex: Duplex) {
    super();
    this.#duplex = duplex;
  }

  abort(): void {
    this.#duplex.destroy();
  }

  protected open(): void {
    this.watch(this.#duplex);
    if (this.#duplex.destroyed) throw new RxwireError('CLOSED', 'The stream had already been destroyed');
    // Otherwise the stream would end its output before the last replies are written.
    this.#duplex.allowHalfOpen = true;
    this.establish(this.#duplex);
    if (this.#duplex.readableEnded) this.host.inputClosed();
  }
}
