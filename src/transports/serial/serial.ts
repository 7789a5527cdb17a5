import { SerialPort } from 'serialport';
import { concat, toBytes, type Data } from '../../bytes/data';
import type { Address, TransportInfo } from '../../contracts/channel';
import type { ByteSession } from '../../contracts/events';
import type { ConnectorOptions } from '../../contracts/session-options';
import type { Transport, TransportHost } from '../../contracts/transport';
import { RxwireError, show, toError } from '../../errors';
import { connector } from '../../session/connector';
import { TEXT, integer, oneOf, required } from '../../support/options';
import { mendPoller } from './mend-poller';

/** Options of {@link connectSerial}. */
export interface SerialOptions extends ConnectorOptions {
  /** Such as `/dev/ttyUSB0` or `COM3`. */
  path: string;
  baudRate: number;
  /** Default 8. */
  dataBits?: 5 | 6 | 7 | 8;
  /** Default 1. */
  stopBits?: 1 | 1.5 | 2;
  /** Default `'none'`. */
  parity?: 'none' | 'even' | 'odd';
  /** `'hardware'` is RTS/CTS, and `'software'` is XON/XOFF. Default `'none'`. */
  flowControl?: 'none' | 'hardware' | 'software';
}

const RULES = {
  path: required(TEXT),
  baudRate: required(integer(1)),
  dataBits: oneOf(5, 6, 7, 8),
  stopBits: oneOf(1, 1.5, 2),
  parity: oneOf('none', 'even', 'odd'),
  flowControl: oneOf('none', 'hardware', 'software'),
};

type Port = Awaited<ReturnType<typeof SerialPort.binding.open>>;

/** The last of our sessions to open each path. A port is locked until that one has let go of it. */
const holders = new Map<string, { host: TransportHost<Uint8Array>; released: Promise<void> }>();

/**
 * A session on a serial port. Each subscription opens the port anew. If the device goes away, the session fails
 * with DEVICE_LOST. Without flow control, the system drops input that a long read hold leaves no room for.
 *
 * @example
 * ```ts
 * connectSerial({ path: '/dev/ttyUSB0', baudRate: 9600 }).pipe(lines(), reconnect(), messages());
 * ```
 */
export function connectSerial(options: SerialOptions): ByteSession {
  return connector('connectSerial', options, RULES, () => new SerialTransport(options));
}

/** Drives the library's binding itself, since its stream neither closes on `destroy` nor notices every unplugging. */
class SerialTransport implements Transport<Uint8Array, Data> {
  readonly info: TransportInfo = { name: 'serial', framing: 'stream', halfClose: false };
  readonly remoteAddress: Address;
  readonly serviceAddress: Address;

  readonly #options: SerialOptions;
  readonly #inbox = Buffer.alloc(16_384);
  #host: TransportHost<Uint8Array> | undefined;
  #port: Promise<Port> | undefined;
  #onReleased: (() => void) | undefined;
  #paused = false;
  #wake: (() => void) | undefined;

  constructor(options: SerialOptions) {
    this.#options = options;
    this.remoteAddress = this.serviceAddress = { path: options.path };
  }

  start(host: TransportHost<Uint8Array>): void {
    this.#host = host;
    const { path, baudRate, dataBits = 8, stopBits = 1, parity = 'none', flowControl } = this.#options;
    const software = flowControl === 'software';
    const settings = {
      path,
      baudRate,
      dataBits,
      stopBits,
      parity,
      rtscts: flowControl === 'hardware',
      xon: software,
      xoff: software,
    };
    const holder = holders.get(path);
    const free = holder?.host.closing ? holder.released : undefined;
    if (!holder || free) holders.set(path, { host, released: new Promise((resolve) => (this.#onReleased = resolve)) });
    this.#port = Promise.resolve(free).then((): Promise<Port> => SerialPort.binding.open(settings));
    this.#port.then(
      (port) => this.#read(port).catch(this.#lost),
      (cause: unknown) =>
        host.abort(
          new RxwireError('DEVICE_UNAVAILABLE', `${show(path)} cannot be opened: ${toError(cause).message}`, { cause }),
        ),
    );
  }

  write(batch: Data[], done: () => void): void {
    const bytes = concat(batch.map(toBytes));
    this.#port
      ?.then(async (port) => {
        // A fraction of a second at a time: draining blocks a thread, and a slow line must show progress.
        const step = Math.ceil(this.#options.baudRate / 40);
        for (let at = 0; at < bytes.length && this.#host; at += step) {
          await port.write(Buffer.from(bytes.buffer, at, Math.min(step, bytes.length - at)));
          await port.drain();
          this.#progressed();
        }
        done();
      })
      .catch(this.#lost);
  }

  pause(): void {
    this.#paused = true;
  }

  resume(): void {
    this.#paused = false;
    this.#wake?.();
  }

  end(): void {
    // A serial line has no way to tell the peer.
  }

  close(): void {
    const host = this.#host;
    void this.#release().then(() => host?.closed());
  }

  abort(): void {
    void this.#release();
  }

  async #read(port: Port): Promise<void> {
    if (!this.#host) return;
    if ('poller' in port) {
      mendPoller(port.poller, () => port.isOpen);
      // On a line that has hung up, reads return nothing for ever. The poller, on Unix, does tell.
      port.poller.once('disconnect', (error?: Error | null) => this.#lost(error ?? new Error('it hung up')));
    }
    this.#host.opened();
    while (port.isOpen) {
      if (this.#paused) await new Promise<void>((resolve) => (this.#wake = resolve));
      const { bytesRead } = await port.read(this.#inbox, 0, this.#inbox.length);
      this.#deliver(new Uint8Array(this.#inbox.subarray(0, bytesRead)));
    }
  }

  #progressed(): void {
    this.#host?.progressed('writes');
  }

  #deliver(chunk: Uint8Array): void {
    this.#host?.received(chunk);
  }

  readonly #lost = (cause: unknown): void => {
    const host = this.#host;
    void this.#release();
    host?.closed(
      new RxwireError('DEVICE_LOST', `${show(this.#options.path)} has gone: ${toError(cause).message}`, { cause }),
    );
  };

  async #release(): Promise<void> {
    const { path } = this.#options;
    const [host, port] = [this.#host, this.#port];
    this.#host = this.#port = undefined;
    this.#wake?.();
    if (!port) return;
    // A port that failed to open, or has gone, has nothing left to report.
    await port.then((opened) => opened.close()).catch(() => undefined);
    if (holders.get(path)?.host === host) holders.delete(path);
    this.#onReleased?.();
  }
}
