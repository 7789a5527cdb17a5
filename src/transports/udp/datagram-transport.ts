import { toBytes, view, type Data } from '../../bytes/data';
import type { Address, TransportInfo } from '../../contracts/channel';
import type { Transport, TransportHost } from '../../contracts/transport';
import { RxwireError, toError } from '../../errors';
import { Fifo } from '../../support/fifo';
import { warnOnce } from '../../support/warn-once';
import { maxDatagramSize } from './max-datagram';

/** A received datagram, where one session takes those of all peers. */
export type Datagram = Uint8Array & { readonly sender: { readonly host: string; readonly port: number } };

export const UDP: TransportInfo = { name: 'udp', framing: 'datagram', halfClose: false };

/** What all the sessions of one socket may keep during read holds. */
const MAX_HELD_BYTES = 32 * 1024 * 1024;
/** What a datagram costs to keep, beside its bytes. */
const OVERHEAD = 256;

/** The datagrams to and from one peer. A socket cannot be paused for one peer, so a hold fills a bounded queue. */
export abstract class DatagramTransport implements Transport<Uint8Array, Data> {
  readonly info = UDP;
  localAddress: Address | undefined;
  remoteAddress: Address | undefined;
  serviceAddress: Address | undefined;
  /** Where the write in progress goes, if not to the peer. */
  detour: Address | undefined;
  protected host: TransportHost<Uint8Array> | undefined;
  protected paused = false;
  readonly #maxHeld: number;
  readonly #socketHolds: { bytes: number };
  readonly #held = new Fifo<Uint8Array>();
  /** Set once the session has failed. */
  #unread: Uint8Array[] | undefined;
  #detours: WeakMap<Uint8Array, Address> | undefined;

  constructor(maxHeld = 1024, socketHolds = { bytes: 0 }) {
    this.#maxHeld = maxHeld;
    this.#socketHolds = socketHolds;
  }

  abstract start(host: TransportHost<Uint8Array>): void;
  protected abstract send(datagram: Uint8Array, detour: Address | undefined, done: (error: Error | null) => void): void;
  /** Frees the link. `unread` is what came after the session had failed; returns how many of those are lost. */
  protected abstract release(unread: Uint8Array[]): number;

  readonly writeTakes = 'data';

  prepare(data: Data): Uint8Array {
    const bytes = toBytes(data);
    const detour = this.detour ?? (this.remoteAddress ? undefined : (bytes as Partial<Datagram>).sender);
    const peer = (detour ?? this.remoteAddress)?.host;
    if (peer === undefined)
      throw new RxwireError(
        'UNENCODABLE',
        'This session has no one peer; use writeTo(channel, datagram.sender, message)',
      );
    const limit = maxDatagramSize(peer);
    if (bytes.length > limit)
      throw new RxwireError('UNENCODABLE', `A datagram of ${bytes.length} bytes is over UDP's limit of ${limit}`);
    if (!detour) return bytes;
    // A view of its own, since the same bytes may be written to several places.
    const datagram = view(bytes, 0, bytes.length);
    (this.#detours ??= new WeakMap()).set(datagram, detour);
    return datagram;
  }

  write(batch: Data[], done: () => void): void {
    let left = batch.length;
    const sent = (error: Error | null) => {
      if (error) {
        this.host?.dropped();
        this.host?.warn(error);
      }
      if (--left === 0) done();
    };
    for (const datagram of batch as Uint8Array[]) {
      try {
        this.send(datagram, this.#detours?.get(datagram), sent);
      } catch (error) {
        sent(toError(error));
      }
    }
  }

  receive(datagram: Uint8Array): void {
    const cost = datagram.length + OVERHEAD;
    if (!this.paused && this.#held.length === 0) this.host?.received(datagram);
    else if (this.#held.length >= this.#maxHeld || this.#socketHolds.bytes + cost > MAX_HELD_BYTES) {
      warnOnce('UDP datagrams are dropped, since more have come during a read hold than maxHeldDatagrams or 32 MiB');
      this.host?.dropped();
    } else {
      this.#held.push(datagram);
      this.#socketHolds.bytes += cost;
    }
  }

  pause(): void {
    this.paused = true;
  }

  resume(): void {
    this.paused = false;
    while (this.#held.length > 0 && !this.#isPaused()) this.host?.received(this.#takeHeld());
  }

  /** They wait for `release`, and so do those that come meanwhile. */
  takeBack(unread: Uint8Array[]): void {
    this.paused = true;
    this.#unread = unread;
  }

  end(): void {
    // UDP has no way to tell the peer.
  }

  close(): void {
    const { host } = this;
    this.abort();
    host?.closed();
  }

  abort(): void {
    const { host } = this;
    const held = Array.from({ length: this.#held.length }, () => this.#takeHeld());
    const unread = this.#unread?.concat(held) ?? [];
    this.host = this.#unread = undefined;
    for (let lost = this.release(unread); lost > 0; lost--) host?.dropped();
  }

  /** `received` may pause again. */
  #isPaused(): boolean {
    return this.paused;
  }

  #takeHeld(): Uint8Array {
    const datagram = this.#held.shift();
    this.#socketHolds.bytes -= datagram.length + OVERHEAD;
    return datagram;
  }
}
