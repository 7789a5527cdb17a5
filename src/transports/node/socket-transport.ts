import type { Socket } from 'node:net';
import { NO_BYTES, type Data } from '../../bytes/data';
import type { Address, TransportInfo } from '../../session/channel';
import { StreamTransport } from './stream-transport';

export const TCP: TransportInfo = { name: 'tcp', framing: 'stream', halfClose: true };
export const UNIX: TransportInfo = { name: 'unix', framing: 'stream', halfClose: true };

/** A transport on a TCP or Unix socket. */
export abstract class SocketTransport extends StreamTransport {
  readonly info: TransportInfo;
  readonly releasesWrites = true;
  protected socket: Socket | undefined = undefined;

  constructor(serviceAddress: Address) {
    super();
    this.serviceAddress = serviceAddress;
    this.info = serviceAddress.path === undefined ? TCP : UNIX;
  }

  /** Most writes reach the kernel at once. Seeing that saves a callback, and with it a tick. */
  override write(batch: Data[], done: () => void): void {
    const { socket } = this;
    if (batch.length > 1 || !socket || socket !== this.stream) {
      super.write(batch, done);
      return;
    }
    socket.write(batch[0]);
    if (socket.writableLength > 0) super.write([NO_BYTES], done);
    else if (!socket.errored && !socket.destroyed) done();
  }

  abort(clean: boolean): void {
    const { socket } = this;
    // A plain close would look to the peer like the proper end of the data. libuv refuses a reset while a
    // shutdown is in progress.
    const canReset = this.info === TCP && socket && !socket.connecting && !socket.destroyed && !this.ended;
    if (!clean && canReset) socket.resetAndDestroy();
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

export function addressOf(host: string | undefined, port: number | undefined): Address | undefined {
  return host === undefined ? undefined : { host, port };
}
