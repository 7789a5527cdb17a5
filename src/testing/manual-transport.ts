import { spoilsLoans } from '../bytes/lent';
import type { Address, TransportInfo } from '../contracts/channel';
import type { Transport, TransportHost } from '../contracts/transport';

/** A transport that opens at once, takes every write, and is fed through its `host`. */
export class ManualTransport<In, Out> implements Transport<In, Out> {
  readonly info: TransportInfo;
  writeTakes: 'data' | 'values' = 'data';
  remoteAddress: Address | undefined;
  host: TransportHost<In> | undefined;
  readonly defer: (task: () => void) => void;
  readonly #onWrite: (message: Out) => void;

  constructor(
    defer: (task: () => void) => void,
    onWrite: (message: Out) => void,
    framing: TransportInfo['framing'] = 'message',
  ) {
    this.info = { name: 'test', framing, halfClose: true };
    spoilsLoans.add(this.info);
    this.defer = defer;
    this.#onWrite = onWrite;
  }

  start(host: TransportHost<In>): void {
    this.host = host;
    host.opened();
  }

  write(batch: Out[], done: () => void): void {
    for (const message of batch) this.#onWrite(message);
    done();
  }

  pause(): void {
    // The test's input is bounded, so the core can keep it all.
  }

  resume(): void {
    // As for `pause`.
  }

  end(): void {
    // There is no peer to tell.
  }

  close(): void {
    this.host?.closed();
  }

  abort(): void {
    this.host = undefined;
  }
}
