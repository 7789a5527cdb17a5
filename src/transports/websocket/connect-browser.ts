import { byteLength, type Data } from '../../bytes/data';
import type { Session } from '../../contracts/events';
import type { Transport, TransportHost } from '../../contracts/transport';
import { RxwireError } from '../../errors';
import { messageConnector } from '../../session/connector';
import { after } from '../../support/time';
import { DEFAULT_MAX_LENGTH, DIAL_RULES, WEB_SOCKET, WebSocketLink, type WebSocketConnectorOptions } from './shared';

/** The part of the standard WebSocket that is used here. */
interface Socket {
  binaryType: string;
  readonly bufferedAmount: number;
  readonly protocol: string;
  readonly readyState: number;
  onopen: () => void;
  onmessage: (event: { data: string | ArrayBuffer }) => void;
  onclose: (event: { code: number; reason: string }) => void;
  send(data: Data): void;
  close(code?: number, reason?: string): void;
}

const MAX_HELD_BYTES = 32 * 1024 * 1024;

/**
 * A session to a WebSocket server, in a browser or in Node.js. Strings are text messages, and bytes binary ones.
 * A browser cannot stop reading, so there a read hold keeps up to 32 MiB and then fails with READ_OVERFLOW.
 *
 * @example
 * ```ts
 * connectWebSocket({ url: 'wss://example.com/feed' }).pipe(json(), reconnect(), messages());
 * ```
 */
export function connectWebSocket(options: WebSocketConnectorOptions): Session<Data> {
  return messageConnector('connectWebSocket', options, DIAL_RULES, () => new BrowserLink(options));
}

class BrowserLink extends WebSocketLink implements Transport<Data, Data> {
  readonly #options: WebSocketConnectorOptions;
  #socket: Socket | undefined;
  /** Undefined unless paused. */
  #heldBytes: number | undefined;

  constructor(options: WebSocketConnectorOptions) {
    super();
    this.#options = options;
  }

  get shut(): boolean {
    return Number(this.#socket?.readyState) > 1;
  }

  start(host: TransportHost<Data>): void {
    this.host = host;
    this.resolve(this.#options, ({ href }) => {
      const { WebSocket } = globalThis as unknown as {
        WebSocket: new (url: string, protocols?: readonly string[]) => Socket;
      };
      const socket = (this.#socket = new WebSocket(href, this.#options.protocols ?? []));
      socket.binaryType = 'arraybuffer';
      socket.onopen = () => {
        host.attributes.set(WEB_SOCKET, { url: href, protocol: socket.protocol || undefined });
        host.opened();
      };
      socket.onmessage = ({ data }) => this.#receive(typeof data === 'string' ? data : new Uint8Array(data));
      socket.onclose = ({ code, reason }) => {
        this.reportClose({ code, reason });
        this.host = undefined;
      };
    });
  }

  write(batch: Data[], done: () => void): void {
    for (const message of batch) this.#socket?.send(message);
    let last = Infinity;
    // A browser has no event for a drained buffer.
    const poll = (delayMs: number) => {
      const left = this.#socket?.bufferedAmount ?? 0;
      if (left < last) this.host?.progressed('writes');
      last = left;
      if (left === 0) done();
      else if (this.host) after(delayMs, () => poll(Math.min(delayMs * 2 + 1, 50)));
    };
    // Timers are slow in background tabs, so small amounts are not waited for.
    if ((this.#socket?.bufferedAmount ?? 0) < 16_384) done();
    else poll(0);
  }

  pause(): void {
    this.#heldBytes = 0;
  }

  resume(): void {
    this.#heldBytes = undefined;
  }

  end(error: Error | undefined): void {
    const { code, reason } = this.status ?? { code: error ? 4000 : 1000 };
    this.#socket?.close(code < 3000 ? 1000 : code, reason);
  }

  abort(clean: boolean): void {
    this.host = undefined;
    this.#socket?.close(clean ? 1000 : 4000);
  }

  #receive(message: Data): void {
    const { maxLength = DEFAULT_MAX_LENGTH } = this.#options;
    if (this.#heldBytes !== undefined) this.#heldBytes += message.length + 64;
    if (message.length * 3 > maxLength && byteLength(message) > maxLength) {
      this.host?.abort(
        new RxwireError(
          'FRAME_TOO_LONG',
          `A message is over the limit of ${maxLength} bytes; maxLength sets this limit`,
        ),
      );
    } else if ((this.#heldBytes ?? 0) > MAX_HELD_BYTES) {
      this.host?.abort(
        new RxwireError('READ_OVERFLOW', `More than ${MAX_HELD_BYTES} bytes arrived while reads were held`),
      );
    } else this.host?.received(message);
  }
}
