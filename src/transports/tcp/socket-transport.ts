import { readSync } from 'node:fs';
import type { Socket } from 'node:net';
import type { Data } from '../../bytes/data';
import type { Address, TransportInfo } from '../../contracts/channel';
import { RxwireError, codeOf } from '../../errors';
import { StreamTransport } from '../stream/stream-transport';
import type { Securer } from '../tls/securer';
import { descriptorOf } from './direct-reader';
import { addressOf } from './endpoint';
import { leaveRound, writeInRound } from './round';

const TCP: TransportInfo = { name: 'tcp', framing: 'stream', halfClose: true };
const UNIX: TransportInfo = { name: 'unix', framing: 'stream', halfClose: true };

export const infoOf = ({ path }: Address): TransportInfo => (path === undefined ? TCP : UNIX);

const PROBE = new Uint8Array(1);

/** A transport on a TCP or Unix socket. */
export abstract class SocketTransport extends StreamTransport {
  readonly info: TransportInfo;
  readonly releasesWrites = true;
  private aborted = false;
  protected socket: Socket | undefined = undefined;

  constructor(serviceAddress: Address, securer: Securer | undefined) {
    super();
    this.securer = securer;
    this.serviceAddress = serviceAddress;
    this.info = infoOf(serviceAddress);
  }

  override write(batch: Data[], done: () => void): void {
    if (batch.length === 1 && this.socket && this.socket === this.stream) writeInRound(this.socket, batch[0], done);
    else super.write(batch, done);
  }

  abort(clean: boolean): void {
    this.stopHandshake();
    if (this.aborted) return;
    this.aborted = true;
    if (this.socket) leaveRound(this.socket);
    // A plain close would look to the peer like the proper end of the data. A reset from inside one of the TLS
    // engine's callbacks crashes Node.js, so there it waits for the next turn.
    const reset = !clean && this.info === TCP;
    if (reset && this.stream !== this.socket) setImmediate(() => this.destroy(true));
    else this.destroy(reset);
  }

  /** On Unix, libuv reports a reset that comes right behind data as a plain end. One more read finds it. */
  protected override hiddenFailure(): Error | undefined {
    const descriptor = descriptorOf(this.socket);
    if (this.info !== TCP || descriptor === undefined) return undefined;
    try {
      readSync(descriptor, PROBE);
    } catch (error) {
      if (codeOf(error) === 'ECONNRESET') return error as Error;
    }
    const handle = (this.socket as unknown as { _handle: { getpeername?(into: object): number } })._handle;
    // The TLS engine swallows the errors of its own writes. The input may be whole, so it is delivered all the same.
    if (this.stream !== this.socket && !this.ended && handle.getpeername?.({})) {
      this.lateFailure = new RxwireError('ECONNRESET', 'The peer reset the link');
    }
    return undefined;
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
      this.localAddress = addressOf(socket.localAddress, socket.localPort);
      this.remoteAddress = addressOf(socket.remoteAddress, socket.remotePort);
    }
  }
}
