import type { AddressInfo } from 'node:net';
import { isIPv6 } from 'node:net';
import type { Data } from '../../bytes/data';
import type { Address, Channel, TlsInfo } from '../../contracts/channel';
import { BATCH_BYTES } from '../../queues/write-queue';
import { ChannelDuplex } from '../stream/channel-duplex';

const familyOf = (address: Address | undefined) => address?.host && (isIPv6(address.host) ? 'IPv6' : 'IPv4');

/** A session, with the members of a socket that node:http and the frameworks on it use. */
export class SessionSocket extends ChannelDuplex {
  readonly remoteAddress: string | undefined;
  readonly remotePort: number | undefined;
  readonly remoteFamily: string | undefined;
  readonly localAddress: string | undefined;
  readonly localPort: number | undefined;
  /** As on a TLSSocket. Express's `req.secure` goes by it. */
  readonly encrypted: true | undefined;
  readonly authorized: boolean | undefined;
  readonly tls: TlsInfo | undefined;
  timeout = 0;
  readonly #channel: Channel<Data>;
  readonly #onTimeoutSet: () => void;

  constructor(channel: Channel<Data>, onTimeoutSet: () => void) {
    // A real socket, too, still sends what it has taken: node:http destroys it right after writing a 400.
    super(() => channel.close());
    ({ host: this.remoteAddress, port: this.remotePort } = channel.remoteAddress ?? {});
    ({ host: this.localAddress, port: this.localPort } = channel.localAddress ?? {});
    this.remoteFamily = familyOf(channel.remoteAddress);
    this.tls = channel.tls;
    this.encrypted = channel.tls && true;
    this.authorized = channel.tls?.authorized;
    this.#channel = channel;
    this.#onTimeoutSet = onTimeoutSet;
  }

  get bytesRead(): number {
    return this.#channel.stats.bytesRead;
  }

  get bytesWritten(): number {
    return this.#channel.stats.bytesWritten;
  }

  address(): Partial<AddressInfo> {
    return { address: this.localAddress, port: this.localPort, family: familyOf(this.#channel.localAddress) };
  }

  setTimeout(timeoutMs: number, listener?: () => void): this {
    this.timeout = timeoutMs;
    if (listener) this[timeoutMs > 0 ? 'once' : 'off']('timeout', listener);
    this.#onTimeoutSet();
    return this;
  }

  destroySoon(): void {
    this.end(() => this.destroy());
  }

  protected override cut(chunk: Uint8Array): Uint8Array[] {
    const count = Math.ceil(chunk.length / BATCH_BYTES);
    return Array.from({ length: count }, (_, i) => chunk.subarray(i * BATCH_BYTES, (i + 1) * BATCH_BYTES));
  }

  // The acceptor's options have settled these.
  setNoDelay(): this {
    return this;
  }

  setKeepAlive(): this {
    return this;
  }

  ref(): this {
    return this;
  }

  unref(): this {
    return this;
  }
}
