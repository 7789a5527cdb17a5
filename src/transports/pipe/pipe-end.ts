import { isBytes } from '../../bytes/data';
import type { Address, TransportInfo } from '../../contracts/channel';
import type { Transport, TransportHost } from '../../contracts/transport';
import { RxwireError } from '../../errors';
import { atEndOfTick, inNextTurn } from '../../support/time';

export const PIPE: TransportInfo = { name: 'pipe', framing: 'message', halfClose: true };

/** Two ends that answer each other must let other I/O run after this many deliveries. */
const DELIVERIES_A_TURN = 256;

/** One end of an in-process pipe. A batch stays with its writer until the other end is reading. */
export class PipeEnd<In, Out> implements Transport<In, Out> {
  readonly info = PIPE;
  readonly localAddress: Address;
  readonly remoteAddress: Address;
  readonly serviceAddress: Address;
  gone = false;
  readonly #dial: ((self: PipeEnd<In, Out>) => void) | undefined;
  #host: TransportHost<In> | undefined;
  #peer: PipeEnd<Out, In> | undefined;
  #pending: { batch: Out[]; done: () => void } | undefined;
  #paused = false;
  #ended = false;
  #deliveries = 0;

  constructor(name: string, dial?: (self: PipeEnd<In, Out>) => void) {
    this.localAddress = this.remoteAddress = this.serviceAddress = { path: name };
    this.#dial = dial;
  }

  /** Makes the other end. */
  join(): PipeEnd<Out, In> {
    const peer = (this.#peer = new PipeEnd<Out, In>(this.serviceAddress.path ?? ''));
    peer.#peer = this;
    atEndOfTick(() => this.#host?.opened());
    return peer;
  }

  fail(error?: Error): void {
    this.gone = true;
    this.#peer = this.#pending = undefined;
    this.#host?.closed(error);
  }

  start(host: TransportHost<In>): void {
    this.#host = host;
    if (this.#dial) this.#dial(this);
    else host.opened();
  }

  write(batch: Out[], done: () => void): void {
    this.#pending = { batch, done };
    this.#scheduleDelivery();
  }

  pause(): void {
    this.#paused = true;
  }

  resume(): void {
    this.#paused = false;
    if (this.#peer) this.#peer.#scheduleDelivery();
  }

  end(): void {
    atEndOfTick(() => {
      const peer = this.#peer;
      if (!peer) return;
      this.#ended = true;
      peer.#host?.inputClosed();
      if (!peer.#ended) return;
      peer.fail();
      this.fail();
    });
  }

  abort(clean: boolean): void {
    const peer = this.#peer;
    this.gone = true;
    this.#peer = this.#pending = this.#host = undefined;
    atEndOfTick(() =>
      peer?.fail(clean ? undefined : new RxwireError('ECONNRESET', 'The other end of the pipe was aborted')),
    );
  }

  #scheduleDelivery(): void {
    const schedule = ++this.#deliveries % DELIVERIES_A_TURN === 0 ? inNextTurn : atEndOfTick;
    schedule(() => {
      const pending = this.#pending;
      const peer = this.#peer;
      if (!pending || !peer || peer.#paused || peer.gone) return;
      this.#pending = undefined;
      for (const message of pending.batch) {
        // The writer may reuse its bytes once they are flushed. A Buffer's own `slice` would not copy.
        peer.#host?.received(isBytes(message) ? (Uint8Array.prototype.slice.call(message) as Out) : message);
      }
      pending.done();
    });
  }
}
