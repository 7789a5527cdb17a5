import type { ObservableInput } from 'rxjs';
import { byteLength, isBytes, type Data } from '../../bytes/data';
import { RxwireError, show } from '../../errors';
import { keep } from '../../support/loans';
import { onAbort } from '../../support/on-abort';
import { ANYTHING, FUNCTION, checkOptions, invalidOption, required, rule } from '../../support/options';
import { isPullable, keepErrors, pullerOf, type Puller } from '../../support/puller';
import { SchedulerTimer } from '../../support/time';
import type { Carriage } from '../as-json';
import { UPLOAD_OVERHEAD, protocolError, type RouteType, type ServerMessage } from '../protocol';
import { frame, pack } from '../values';
import { CALL_RULES, failureOf, timedOut } from './call';
import { connections } from './connect-gateway';
import type { Connection } from './connection';
import type { Exchange, Link } from './link';
import type { GatewayClient, Names, OutputOf, RouteAt } from './types';

/** What an upload reads, no faster than the server's handler does. For bytes, a `File` or a Uint8Array will do too. */
export type UploadSource<Item> =
  | Iterable<Item>
  | AsyncIterable<Item>
  | { getReader(): { read(): Promise<{ done: boolean; value?: Item | undefined }> } }
  | (Item extends Uint8Array ? Uint8Array | BlobLike : never);

interface BlobLike {
  readonly size: number;
  slice(start: number, end: number): { arrayBuffer(): Promise<ArrayBuffer> };
}

/** Options of {@link upload}. */
export interface UploadOptions<Item, Input> {
  body: UploadSource<Item>;
  input?: Input;
  /** Called as the body is sent, with the bytes or else the values so far. `total` is known for a Blob or a Uint8Array. */
  onProgress?: (progress: { sent: number; total: number | undefined }) => void;
  /** Aborting it rejects the upload, and fires the route's signal. */
  signal?: AbortSignal;
  /** How long the server may keep it waiting at a time, for credit or for the result. Default: the client's. */
  timeoutMs?: number;
}

type OptionsFor<Route> =
  Route extends RouteType<'upload', { input: infer Input; item: infer Item }>
    ? UploadOptions<Item, Input> & (undefined extends Input ? unknown : { input: Input })
    : never;

const MAX_CHUNK = 64 * 1024;
const BLOB_READ = 1024 * 1024;
/** More than the JSON in front of a chunk. */
const MAX_HEAD = 32;

const isBlob = (body: unknown): body is BlobLike =>
  typeof (body as { arrayBuffer?: unknown } | null)?.arrayBuffer === 'function' && 'size' in (body as object);
const BODY = required(rule('a Blob, bytes, a stream or an iterable', (body) => isBlob(body) || isPullable(body)));

/**
 * Sends a stream of bytes or values to an upload route, and gives its result. If the link drops, it fails with CLOSED.
 *
 * @example
 * ```ts
 * const client = connectGateway<typeof routes>(connectWebSocket({ url: '/live' }));
 * await upload(client, 'firmware', { body: new Blob(['…']), onProgress: ({ sent }) => console.log(sent) });
 * ```
 */
export function upload<Routes, How extends Carriage, Name extends Names<Routes, 'upload'>>(
  client: Pick<GatewayClient<Routes, How>, '~routes' | 'states'>,
  name: Name,
  options: OptionsFor<RouteAt<Routes, Name>>,
): Promise<OutputOf<RouteAt<Routes, Name>, How>> {
  return new Promise((resolve, reject) => {
    const given = options as UploadOptions<unknown, unknown>;
    const connection = connections.get(client.states);
    if (!connection) throw invalidOption('upload', 'client must be one from connectGateway');
    checkOptions('upload', given, { ...CALL_RULES, body: BODY, input: ANYTHING, onProgress: FUNCTION });
    given.signal?.throwIfAborted();
    new Upload(connection, name, given, { resolve: resolve, reject }).begin();
  });
}

async function* slicesOf(blob: BlobLike): AsyncGenerator<Uint8Array> {
  // Not `stream()`, with which a browser reads far ahead.
  for (let at = 0; at < blob.size; at += BLOB_READ)
    yield new Uint8Array(await blob.slice(at, at + BLOB_READ).arrayBuffer());
}

class Upload implements Exchange {
  readonly kind = 'upload';
  readonly #connection: Connection;
  readonly #name: string;
  readonly #options: UploadOptions<unknown, unknown>;
  readonly #outcome: { resolve(result: unknown): void; reject(error: Error): void };
  readonly #input: Data | undefined;
  readonly #puller: Puller<unknown>;
  readonly #total: number | undefined;
  readonly #timeoutMs: number;
  readonly #patience: SchedulerTimer = new SchedulerTimer(() => this.end(timedOut(this.#connection, this.#timeoutMs)));
  #id = 0;
  #maxChunk = MAX_CHUNK;
  #credit = 0;
  #sent = 0;
  #state = 'waiting' as 'waiting' | 'sending' | 'over';
  #wake: (() => void) | undefined;
  #stopWatching: (() => void) | undefined;

  constructor(
    connection: Connection,
    name: string,
    options: UploadOptions<unknown, unknown>,
    outcome: { resolve(result: unknown): void; reject(error: Error): void },
  ) {
    const body: unknown = keep(options.body);
    this.#connection = connection;
    this.#name = name;
    this.#options = options;
    this.#outcome = outcome;
    this.#input = pack(options.input, connection.options.serializer);
    this.#timeoutMs = options.timeoutMs ?? connection.options.timeoutMs ?? 30_000;
    this.#total = isBlob(body) ? body.size : isBytes(body) ? body.length : undefined;
    keepErrors(body);
    this.#puller = pullerOf(
      (isBlob(body) ? slicesOf(body) : isBytes(body) ? [body] : body) as ObservableInput<unknown>,
    );
  }

  begin(): void {
    const { signal } = this.#options;
    try {
      this.#id = this.#connection.add(this);
    } catch (error) {
      this.end(error);
      return;
    }
    this.#patience.start(this.#timeoutMs);
    this.#stopWatching = onAbort(signal, () => this.end(signal?.reason));
    this.#connection.flush();
  }

  start(id: number, { limits }: Link): Data {
    this.#maxChunk = Math.max(Math.min(MAX_CHUNK, (limits?.maxLength ?? Infinity) - MAX_HEAD), 1);
    return frame(
      ['open', id, this.#name, { credit: 0, upload: true }],
      this.#input,
      this.#connection.options.serializer,
    );
  }

  receive(message: ServerMessage): void {
    if (message[0] === 'result') {
      this.#outcome.resolve(message[2]);
      this.#stop();
    } else if (message[0] !== 'credit') this.end(protocolError('it answered an upload as a stream'));
    else {
      this.#credit += message[2];
      if (this.#patience.running) this.#patience.start(this.#timeoutMs);
      this.#wake?.();
      if (this.#state === 'waiting') this.#sendAll(message[3] === true).catch((error: unknown) => this.end(error));
    }
  }

  end(error: unknown): void {
    this.#outcome.reject(failureOf(error));
    this.#stop();
  }

  #stop(): void {
    if (this.#state === 'over') return;
    this.#state = 'over';
    this.#patience.dispose();
    this.#stopWatching?.();
    this.#wake?.();
    this.#connection.cancel(this.#id);
    // The outcome is told already, and a source that is cut off may well complain.
    new Promise((resolve) => resolve(this.#puller.stop())).catch(() => undefined);
  }

  async #sendAll(takesValues: boolean): Promise<void> {
    this.#state = 'sending';
    while (await this.#hasCredit()) {
      const result = await this.#puller.next();
      if (result.done) {
        this.#connection.send(this.#id, frame(['end', this.#id]));
        this.#patience.start(this.#timeoutMs);
        return;
      }
      if (takesValues) this.#send(pack(result.value, this.#connection.options.serializer), 1);
      else await this.#sendBytes(result.value);
    }
  }

  async #sendBytes(bytes: unknown): Promise<void> {
    if (!isBytes(bytes)) throw new RxwireError('UNENCODABLE', `This route takes bytes, not ${show(bytes)}`);
    for (let at = 0; at < bytes.length && (await this.#hasCredit());) {
      const chunk = bytes.subarray(at, at + Math.min(this.#maxChunk, this.#credit));
      at += chunk.length;
      this.#send(chunk, chunk.length);
    }
  }

  #send(packed: Data | undefined, progress: number): void {
    if (this.#state === 'over') return;
    const message = frame(['next', this.#id], packed, this.#connection.options.serializer);
    this.#credit -= byteLength(message) + UPLOAD_OVERHEAD;
    this.#sent += progress;
    this.#connection.send(this.#id, message);
    this.#options.onProgress?.({ sent: this.#sent, total: this.#total });
  }

  /** False if it is over. A source may be silent for as long as it likes, so the time runs only here. */
  async #hasCredit(): Promise<boolean> {
    while (this.#credit <= 0 && this.#state !== 'over') {
      this.#patience.start(this.#timeoutMs);
      await new Promise<void>((resolve) => (this.#wake = resolve));
    }
    this.#patience.cancel();
    return this.#state !== 'over';
  }
}
