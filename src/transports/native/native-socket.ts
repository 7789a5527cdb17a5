import type { Socket } from 'node:net';
import type { Data } from '../../bytes/data';
import type { Slab } from '../../bytes/slab';
import type { Address, TransportInfo } from '../../contracts/channel';
import type { Transport, TransportHost } from '../../contracts/transport';
import { toError } from '../../errors';
import { asBytes, unsent } from '../tcp/descriptor';
import { shouldWait } from '../tcp/round';
import type { SocketTransport } from '../tcp/socket-transport';
import { READS, WRITES, checked, systemError } from './addon';
import { BUSY, outbox, reactor, sockets, type Polled } from './reactor';
import { standIn, type Seat } from './seats';

/** A transport whose socket Node.js opens, and the reactor then takes over. */
export class NativeSocket implements Transport<Uint8Array, Data>, Polled {
  readonly info: TransportInfo;
  readonly serviceAddress: Address | undefined;
  host!: TransportHost<Uint8Array>;
  descriptor: number | undefined = undefined;
  slab: WeakRef<Slab> | undefined = undefined;
  #opening: SocketTransport | undefined;
  #localAddress: Address | undefined;
  #remoteAddress: Address | undefined;
  #seat: Seat | undefined;
  #paused = false;
  #inputEnded = false;
  #outputEnded = false;
  #interest = 0;
  /** That of the write in progress. */
  #done: (() => void) | undefined;
  /** Goes on with that write, when there is room. */
  #whenWritable: (() => void) | undefined;

  constructor(opening: SocketTransport) {
    this.#opening = opening;
    this.info = opening.info;
    this.serviceAddress = opening.serviceAddress;
  }

  get releasesWrites(): boolean {
    return true;
  }

  get lendsReads(): true {
    return true;
  }

  get socketDescriptor(): number | undefined {
    return this.descriptor ?? this.#opening?.socketDescriptor;
  }

  get localAddress(): Address | undefined {
    return this.#localAddress ?? this.#opening?.localAddress;
  }

  get remoteAddress(): Address | undefined {
    return this.#remoteAddress ?? this.#opening?.remoteAddress;
  }

  start(host: TransportHost<Uint8Array>): void {
    this.host = host;
    this.#opening?.start(host);
  }

  /** Throws if there is no descriptor to spare. */
  take(socket: Socket, original: number): void {
    const descriptor = checked('dup', reactor.adopt(original));
    // What came right behind a proxy's handshake.
    const early = socket.readableLength > 0 ? (socket.read() as Buffer) : undefined;
    while (sockets.length < descriptor) sockets.push(undefined);
    sockets[descriptor] = this;
    this.descriptor = descriptor;
    this.#localAddress = this.localAddress;
    this.#remoteAddress = this.remoteAddress;
    this.#opening = undefined;
    this.#seat = standIn(socket);
    socket.destroy();
    this.host.opened();
    if (early && sockets[descriptor] === this) this.host.received(early);
    this.#watch();
  }

  write(batch: Data[], done: () => void): void {
    const { descriptor } = this;
    const waits = batch.length === 1 && shouldWait(batch[0].length);
    this.#done = done;
    if (descriptor !== undefined && !(waits && outbox.add(this, descriptor, batch[0]))) this.#send(asBytes(batch));
  }

  /** Sends what it can of a part of a file, and calls `done` with how much that was. It stands in for a write. */
  writeFile(file: number, position: number, size: number, done: (sent: number) => void): void {
    // Always after a wait, so that a fast peer's file does not keep the event loop to itself.
    this.#wait(() => {
      const result = this.descriptor === undefined ? BUSY : reactor.writeFile(this.descriptor, file, position, size);
      if (result === BUSY) this.writeFile(file, position, size, done);
      else if (result < 0) this.fail(systemError('sendfile', result));
      else done(result);
    });
  }

  pause(): void {
    this.#paused = true;
    this.#watch();
  }

  resume(): void {
    this.#paused = false;
    this.#watch();
  }

  end(): void {
    // This fails only on a link that is broken, which the next read tells with its cause.
    if (this.descriptor !== undefined) reactor.end(this.descriptor);
    this.#outputEnded = true;
    this.#watch();
  }

  abort(clean: boolean): void {
    const { descriptor } = this;
    this.#opening?.abort(clean);
    if (descriptor === undefined) return;
    const sent = this.#done && outbox.leave(this) ? this.#done : undefined;
    this.descriptor = this.#done = this.#whenWritable = sockets[descriptor] = undefined;
    // Output that has ended is whole, and a reset would destroy the part that the system has yet to deliver.
    reactor.close(descriptor, clean || this.#outputEnded ? 0 : 1);
    this.#seat?.leave();
    sent?.();
  }

  fail(error: Error): void {
    this.abort(true);
    this.host.closed(error);
  }

  readMore(into: Uint8Array): number {
    const result = this.descriptor === undefined ? BUSY : reactor.read(this.descriptor, into);
    return result === BUSY ? 0 : checked('read', result);
  }

  readFailed(result: number): void {
    if (result < 0) this.fail(systemError('read', result));
    else if (!this.#inputEnded) {
      this.#inputEnded = true;
      this.#watch();
      this.host.inputClosed();
    } else if (this.#outputEnded) {
      this.abort(true);
      this.host.closed();
    }
  }

  canWrite(): void {
    const goOn = this.#whenWritable;
    this.#whenWritable = undefined;
    goOn?.();
    this.#watch();
  }

  wrote(result: number, rest: Uint8Array[] | undefined): void {
    const done = this.#done;
    if (!done) return;
    if (result < 0 && result !== BUSY) this.fail(systemError('write', result));
    else if (rest) {
      if (result > 0) this.host.progressed('writes');
      this.#wait(() => this.#send(rest));
    } else {
      this.#done = undefined;
      done();
    }
  }

  #send(parts: Uint8Array[]): void {
    if (this.descriptor === undefined) return;
    const result = reactor.writeParts(this.descriptor, parts);
    this.wrote(result, result < 0 ? parts : unsent(parts, result));
  }

  #wait(goOn: () => void): void {
    this.#whenWritable = goOn;
    this.#watch();
  }

  /** When both sides have ended, one more read reports the end again, and the link closes from there. */
  #watch(): void {
    const reads = this.#inputEnded ? this.#outputEnded : !this.#paused;
    const interest = (reads ? READS : 0) | (this.#whenWritable ? WRITES : 0);
    if (interest === this.#interest || this.descriptor === undefined) return;
    this.#interest = interest;
    try {
      checked('epoll_ctl', reactor.watch(this.descriptor, interest));
    } catch (error) {
      this.fail(toError(error));
    }
  }
}
