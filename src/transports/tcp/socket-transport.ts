import type { Socket } from 'node:net';
import type { Data } from '../../bytes/data';
import type { Slab } from '../../bytes/slab';
import type { Address, TransportInfo } from '../../contracts/channel';
import { RxwireError, codeOf, toError } from '../../errors';
import { BATCH_BYTES } from '../../queues/write-queue';
import { StreamTransport } from '../stream/stream-transport';
import type { Securer } from '../tls/securer';
import { descriptorOf, readNow, writeNow } from './descriptor';
import { addressOf } from './endpoint';
import type { Receiver } from './receive';
import { readInRound, shouldWait, waitInRound, type Sender } from './round';
import { corkForRound } from './write-to-socket';

const TCP: TransportInfo = { name: 'tcp', framing: 'stream', halfClose: true };
const UNIX: TransportInfo = { name: 'unix', framing: 'stream', halfClose: true };

export const infoOf = ({ path }: Address): TransportInfo => (path === undefined ? TCP : UNIX);

const PROBE = new Uint8Array(1);

/** A transport on a TCP or Unix socket. */
export abstract class SocketTransport extends StreamTransport implements Receiver, Sender {
  readonly info: TransportInfo;
  slab: WeakRef<Slab> | undefined = undefined;
  protected socket: Socket | undefined = undefined;
  private aborted = false;
  /** Asking the handle is a call into C++. */
  private knownDescriptor: number | undefined = undefined;
  /** A write that waits for its round. */
  private batch: Data[] | undefined = undefined;
  private done: (() => void) | undefined = undefined;

  constructor(serviceAddress: Address, securer: Securer | undefined) {
    super();
    this.securer = securer;
    this.serviceAddress = serviceAddress;
    this.info = infoOf(serviceAddress);
  }

  get releasesWrites(): boolean {
    return true;
  }

  get lendsReads(): true {
    return true;
  }

  /** Only for a link that is up: until then, its socket may change. */
  private get descriptor(): number | undefined {
    return this.socket?.destroyed === false ? (this.knownDescriptor ??= descriptorOf(this.socket)) : undefined;
  }

  override write(batch: Data[], done: () => void): void {
    const { stream } = this;
    const length = batch.length === 1 ? batch[0].length : Infinity;
    if (this.lateFailure) this.fail(this.lateFailure);
    else if (stream !== this.socket) {
      if (stream) corkForRound(stream, length);
      this.writeInParts(batch, done);
    } else if (shouldWait(length)) {
      this.batch = batch;
      this.done = done;
      waitInRound(this);
    } else if (this.send(batch, done)) done();
  }

  sendWaiting(): (() => void) | undefined {
    const { batch, done } = this;
    this.batch = this.done = undefined;
    return batch && done && this.send(batch, done) ? done : undefined;
  }

  override end(): void {
    this.noticeSwallowedReset();
    super.end();
  }

  readMore(into: Uint8Array): number {
    const { descriptor } = this;
    return descriptor === undefined ? 0 : readNow(descriptor, into);
  }

  abort(clean: boolean): void {
    this.stopHandshake();
    if (this.aborted) return;
    this.aborted = true;
    // What waits for its round would have left by now on its own.
    const sent = this.sendWaiting();
    this.stream?.uncork();
    // A plain close would look to the peer like the proper end of the data. A reset from inside one of the TLS
    // engine's callbacks crashes Node.js, so there it waits for the next turn.
    const reset = !clean && this.info === TCP;
    if (reset && this.stream !== this.socket) setImmediate(() => this.destroy(true));
    else this.destroy(reset);
    sent?.();
  }

  protected override received(chunk: Uint8Array): void {
    readInRound(this.host, chunk);
  }

  /** On Unix, libuv reports a reset that comes right behind data as a plain end. One more read finds it. */
  protected override hiddenFailure(): Error | undefined {
    if (this.info !== TCP || this.descriptor === undefined) return undefined;
    try {
      this.readMore(PROBE);
    } catch (error) {
      if (codeOf(error) === 'ECONNRESET') return error as Error;
    }
    this.noticeSwallowedReset();
    return this.stream?.writableLength ? this.lateFailure : undefined;
  }

  /**
   * The TLS engine swallows the errors of its own writes, and may never finish a later one. Until our side has ended,
   * a socket without a peer shows that. The input may be whole, so unless we write, it is delivered all the same.
   */
  private noticeSwallowedReset(): void {
    if (this.info !== TCP || this.stream === this.socket || this.ended) return;
    const handle = (this.socket as unknown as { _handle?: { getpeername?(into: object): number } | null })._handle;
    if (handle?.getpeername?.({})) this.lateFailure = new RxwireError('ECONNRESET', 'The peer reset the link');
  }

  /** True if all has gone. What the system has no room for goes through the stream, which then calls `done`. */
  private send(batch: Data[], done: () => void): boolean {
    const { descriptor } = this;
    let rest: Data[] | undefined;
    try {
      rest = descriptor === undefined || this.socket?.writableLength ? batch : writeNow(descriptor, batch);
    } catch (error) {
      this.socket?.destroy(toError(error));
      return false;
    }
    if (rest) this.writeInParts(rest, done);
    return !rest;
  }

  /** A stream tells only of a whole write, which for a large batch and a slow peer would look like a stall. */
  private writeInParts(batch: Data[], done: () => void): void {
    let count = 1;
    for (let size = batch[0].length; count < batch.length && (size += batch[count].length) <= BATCH_BYTES;) count++;
    if (count === batch.length) super.write(batch, done);
    else
      super.write(batch.slice(0, count), () => {
        this.host.progressed('writes');
        this.writeInParts(batch.slice(count), done);
      });
  }

  private destroy(reset: boolean): void {
    const { socket } = this;
    // libuv refuses a reset while a shutdown is in progress.
    if (reset && socket && !socket.connecting && !socket.destroyed && !this.ended) socket.resetAndDestroy();
    this.stream?.destroy();
    socket?.destroy();
  }

  /** Node.js forgets a socket's addresses when it closes. */
  protected readAddresses(socket: Socket): void {
    if (this.info === UNIX) this.localAddress = this.remoteAddress = this.serviceAddress;
    else {
      const { localAddress: host, localPort: port } = socket;
      const { serviceAddress } = this;
      const isSame = host !== undefined && host === serviceAddress?.host && port === serviceAddress.port;
      this.localAddress = isSame ? serviceAddress : addressOf(host, port);
      this.remoteAddress = addressOf(socket.remoteAddress, socket.remotePort);
    }
  }
}
