import type { Socket } from 'node:net';
import { TLSSocket } from 'node:tls';
import type { WebSocket } from 'ws';
import { byteLength, toBytes, type Data } from '../../../bytes/data';
import type { Address } from '../../../contracts/channel';
import type { SessionOptions } from '../../../contracts/session-options';
import type { Transport, TransportHost } from '../../../contracts/transport';
import { RxwireError, codeOf, toLinkError } from '../../../errors';
import { BATCH_BYTES } from '../../../queues/write-queue';
import { now } from '../../../support/clock';
import { SchedulerTimer } from '../../../support/time';
import { SessionSocket } from '../../http/session-socket';
import { addressOf } from '../../tcp/endpoint';
import { readInRound, type Sender } from '../../tcp/round';
import { corkForRound, writeToSocket } from '../../tcp/write-to-socket';
import { describeTls } from '../../tls/securer';
import { DEFAULT_MAX_LENGTH, WEB_SOCKET, WebSocketLink, closeCodeOf, type WebSocketOptions } from '../shared';
import { serverFrames } from './server-frames';

/** While we read nothing, the peer hears a pong at least this often. */
const HELD_PONG_MS = 1000;

/** Each fragment of a message costs about this many bytes to keep, however small it is. */
const FRAGMENT_COST = 64;

const maxFragmentsOf = (maxLength: number) => Math.max(Math.ceil(maxLength / FRAGMENT_COST), 16_384);

export function wsSettings(options: WebSocketOptions & SessionOptions) {
  const maxPayload = Math.min(options.maxLength ?? DEFAULT_MAX_LENGTH, 2 ** 31 - 1);
  return {
    maxPayload,
    maxFragments: maxFragmentsOf(maxPayload),
    maxBufferedChunks: Math.max(maxFragmentsOf(maxPayload), 262_144),
    // This ends a close that the peer has begun. Our own is the core's to end, and its deadline comes first.
    closeTimeout: Math.min((options.closeTimeoutMs ?? 30_000) + 100, 2 ** 31 - 1),
    perMessageDeflate: options.compression ?? false,
    // We send the pongs, and skip them while the peer is not reading.
    autoPong: false,
  };
}

/** A WebSocket of the `ws` library, in either role. */
export abstract class WsLink extends WebSocketLink implements Transport<Data, Data> {
  localAddress: Address | undefined;
  protected ws: WebSocket | undefined;
  readonly #options: WebSocketOptions;
  readonly #liveness: SchedulerTimer = new SchedulerTimer(() => this.#checkLiveness(this.#liveness.ranOutAt));
  /** Made at the first pause. */
  #heldPongs: SchedulerTimer | undefined;
  #socket: Socket | undefined;
  #framesItself = false;
  /** The last write that had to wait for its round. */
  #waiting: Sender | undefined;
  #paused = false;
  #heardAt = 0;
  #pingedAt: number | undefined;
  #sawControlFrame = false;

  constructor(options: WebSocketOptions) {
    super();
    this.#options = options;
  }

  abstract start(host: TransportHost<Data>): void;

  get shut(): boolean {
    return this.ws !== undefined && this.ws.readyState > this.ws.OPEN;
  }

  write(batch: Data[], done: () => void): void {
    const { ws } = this;
    const socket = this.#socket;
    // Once the peer's close frame has come, nothing more may be sent; the core counts it as unsent.
    if (!ws || !socket || ws.readyState !== ws.OPEN) return;
    const [first] = batch;
    if (first.length > BATCH_BYTES / 3 && byteLength(first) > BATCH_BYTES)
      this.#sendInFragments(ws, toBytes(first), typeof first !== 'string', done);
    else if (this.#framesItself) this.#waiting = writeToSocket(socket, serverFrames(batch), done) ?? this.#waiting;
    else {
      this.#waiting = corkForRound(
        socket,
        batch.reduce((sum, { length }) => sum + length, 0),
      );
      socket.cork();
      batch.forEach((message, i) => ws.send(message, i < batch.length - 1 ? undefined : (error) => error ?? done()));
      socket.uncork();
    }
  }

  pause(): void {
    this.#paused = true;
    this.ws?.pause();
    this.#heldPongs ??= new SchedulerTimer(() => this.#pongUnasked());
    if (!this.#heldPongs.running) this.#heldPongs.start(this.#heldPongMs);
  }

  resume(): void {
    this.#paused = false;
    this.#heard();
    this.ws?.resume();
  }

  end(error: Error | undefined): void {
    this.#stopTimers();
    this.ws?.close(this.status?.code ?? this.closeCode(error), this.status?.reason);
  }

  abort(): void {
    this.#stopTimers();
    this.host = undefined;
    this.#waiting?.sendWaiting()?.();
    this.ws?.terminate();
  }

  protected closeCode(error: Error | undefined): number {
    return closeCodeOf(error);
  }

  protected watch(ws: WebSocket): void {
    let failure: { error: Error; code: number } | undefined;
    this.ws = ws;
    ws.on('error', (error) => {
      failure ??= this.#explain(error);
    });
    ws.on('close', (code, reason) => {
      this.#stopTimers();
      this.reportClose({ code: failure?.code ?? code, reason: reason.toString() }, failure?.error);
    });
    ws.on('message', (data: Buffer, binary) => this.host && readInRound(this.host, binary ? data : data.toString()));
    ws.on('pong', () => (this.#sawControlFrame = true));
    ws.on('ping', (data) => {
      this.#sawControlFrame = true;
      this.#pong(data);
    });
  }

  protected open(
    ws: WebSocket,
    socket: Socket,
    { url, server, peer }: { url: string; server: boolean; peer?: Address },
  ): void {
    this.#socket = socket;
    this.#framesItself = server && ws.extensions === '';
    this.localAddress = addressOf(socket.localAddress, socket.localPort);
    this.remoteAddress = peer ?? addressOf(socket.remoteAddress, socket.remotePort);
    // After the library's listener. Part of a message is activity for `detectIdle` too; a ping or pong is not.
    socket.on('data', () => {
      this.#heard();
      if (!this.#sawControlFrame) this.host?.progressed('reads');
      this.#sawControlFrame = false;
    });
    this.#heard();
    this.#checkLiveness(now());
    this.host?.attributes.set(WEB_SOCKET, { url, protocol: ws.protocol || undefined });
    this.host?.opened(
      socket instanceof TLSSocket ? describeTls(socket) : socket instanceof SessionSocket ? socket.tls : undefined,
    );
  }

  /** Fragments show progress, and let pings through. */
  #sendInFragments(ws: WebSocket, rest: Uint8Array, binary: boolean, done: () => void): void {
    const fin = rest.length <= BATCH_BYTES;
    ws.send(rest.subarray(0, BATCH_BYTES), { binary, fin }, (error) => {
      if (error) return;
      this.host?.progressed('writes');
      if (fin) done();
      else this.#sendInFragments(ws, rest.subarray(BATCH_BYTES), binary, done);
    });
  }

  get #heldPongMs(): number {
    const { pingIntervalMs = Infinity, pingTimeoutMs = Infinity } = this.#options;
    return Math.min(HELD_PONG_MS, pingIntervalMs / 2, pingTimeoutMs / 2);
  }

  /** A hold keeps the peer's pings from us. RFC 6455, section 5.5.3, lets a pong be sent as a heartbeat. */
  #pongUnasked(): void {
    this.#pong();
    if (this.#paused && this.ws?.readyState !== this.ws?.CLOSED) this.#heldPongs?.start(this.#heldPongMs);
  }

  #pong(data?: Buffer): void {
    const { ws } = this;
    if (ws && ws.readyState === ws.OPEN && ws.bufferedAmount <= 2 * BATCH_BYTES) ws.pong(data);
  }

  #stopTimers(): void {
    this.#liveness.dispose();
    this.#heldPongs?.dispose();
  }

  #heard(): void {
    this.#heardAt = now();
    this.#pingedAt = undefined;
  }

  #checkLiveness(time: number): void {
    const { pingIntervalMs = 30_000, pingTimeoutMs = 30_000 } = this.#options;
    if (this.#paused) this.#heard();
    const left =
      (this.#pingedAt === undefined ? this.#heardAt + pingIntervalMs : this.#pingedAt + pingTimeoutMs) - time;
    if (left > 0) this.#liveness.start(Math.min(left, pingIntervalMs));
    else if (this.#pingedAt === undefined) {
      this.#pingedAt = now();
      // The ping may wait behind other bytes; its time starts again when it has left.
      this.ws?.ping(undefined, undefined, () => (this.#pingedAt &&= now()));
      this.#liveness.start(Math.min(pingTimeoutMs, pingIntervalMs));
    } else
      this.host?.abort(
        new RxwireError(
          'KEEP_ALIVE_TIMEOUT',
          `The peer did not answer a ping in ${pingTimeoutMs} ms; pingTimeoutMs sets this limit`,
        ),
      );
  }

  #explain(cause: Error): { error: Error; code: number } {
    const kind = String(codeOf(cause));
    const { maxPayload } = wsSettings(this.#options);
    const tooLong = (code: number, problem: string) => ({
      code,
      error: new RxwireError('FRAME_TOO_LONG', `A message ${problem}; maxLength sets this limit`, { cause }),
    });
    if (/^WS_ERR_UNSUPPORTED.*_LENGTH$/.test(kind)) return tooLong(1009, `is over the limit of ${maxPayload} bytes`);
    if (kind === 'WS_ERR_TOO_MANY_BUFFERED_PARTS')
      return tooLong(1008, `came in more than ${maxFragmentsOf(maxPayload)} pieces`);
    if (!/^(WS_ERR|Z)_/.test(kind)) return { code: 1006, error: toLinkError(cause) };
    return { code: /UTF8|^Z_/.test(kind) ? 1007 : 1002, error: new RxwireError('MALFORMED', cause.message, { cause }) };
  }
}
