import { Slab, WORTH_A_SLAB } from '../bytes/slab';
import type { HoldKind, TlsInfo } from '../contracts/channel';
import type { Transport, TransportHost } from '../contracts/transport';
import { queueFor } from '../queues/queue-for';
import { after } from '../support/time';
import { SessionCore, type CoreOptions } from './core';
import { dispatcher } from './dispatcher';
import { blame } from './holders';
import type { Port } from './port';
import type { Backend } from './port-channel';

/** What has been written may still be in the system's buffers, and a peer is given time to read it at this rate. */
const SLOWEST_BYTES_A_MS = 32;
/** After our last byte, and that time, how long a silent peer has to close its side. */
const LINGER_MS = 1000;

/**
 * A session on any transport. The core alone knows neither streams nor datagrams, nor links without a closing
 * handshake, so that a page with only a WebSocket can leave those out of its bundle.
 */
export class FullSession extends SessionCore implements TransportHost<unknown> {
  constructor(link: Transport<unknown, unknown>, options: CoreOptions) {
    super(link, options, queueFor(link));
  }

  get carriesStream(): boolean {
    return this.link.info.framing === 'stream';
  }

  get borrows(): boolean {
    const { reader } = this;
    return !reader.held && !reader.inbox && !dispatcher.busy && this.pipeline?.borrows === true;
  }

  override deliver(message: unknown): void {
    const chunk = message as Uint8Array;
    const slab = this.link.lendsReads && chunk.length >= WORTH_A_SLAB ? Slab.of(chunk) : undefined;
    if (slab && !this.pipeline?.borrows) slab.given = true;
    super.deliver(message);
    slab?.release();
  }

  protected override encode(port: Port<Backend>, message: unknown): void {
    const { writer } = this;
    if (writer.queue.gather === undefined) port.accept(message);
    else {
      writer.queue.gather(port, message);
      writer.grew();
    }
  }

  secured(info: TlsInfo): void {
    this.tls = info;
    this.announce({ type: 'secured' });
  }

  warn(error: Error): void {
    this.announce({ type: 'exceptionCaught', error });
  }

  inputClosed(): void {
    this.life.peerEnded();
  }

  close(): void {
    this.reader.afterInbox(() => this.life.close());
  }

  override blame(what?: HoldKind): string {
    return blame(this, what);
  }

  /** Reads on until the peer closes too or falls silent, since unread input would turn our close into a reset. */
  linger(): void {
    const timer = after(LINGER_MS + this.counters.bytesWritten / SLOWEST_BYTES_A_MS, () => {
      if (this.life.peerIsSending) timer.start(LINGER_MS);
      else this.life.abort(undefined, true);
    });
    this.whenClosed(() => timer.cancel());
  }
}
