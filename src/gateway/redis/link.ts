import { createClient, type RedisClientOptions } from 'redis';
import { toLinkError } from '../../errors';
import { now } from '../../support/clock';
import { SchedulerTimer } from '../../support/time';
import { unavailable } from './failures';

// The library would also restore subscriptions by itself, unknown to us.
const clientOf = (settings: RedisClientOptions) =>
  createClient({ ...settings, disableOfflineQueue: true, socket: { ...settings.socket, reconnectStrategy: false } });

export type RedisClient = ReturnType<typeof clientOf>;

export interface LinkOptions {
  readonly settings: RedisClientOptions;
  readonly timeoutMs: number;
  /** Default `timeoutMs`. */
  readonly connectMs?: number;
  readonly onError: (error: Error) => void;
  /** Each client is new, and has no subscriptions. */
  readonly onReady?: (client: RedisClient) => void;
  /** What is sent when it is quiet. If that rejects, it has seen to the cause itself. */
  readonly probe: () => Promise<unknown>;
}

const MAX_QUIET_MS = 2000;

/** One connection, replaced whenever it breaks or falls silent. No command is ever sent again, as it may have run. */
export class RedisLink {
  /** Resolves when the first attempt is over, with its error if it has failed. */
  readonly first: Promise<Error | undefined>;
  readonly #options: LinkOptions;
  readonly #timer = new SchedulerTimer(() => this.#tick());
  #client: RedisClient | undefined;
  #ready = false;
  #unanswered = 0;
  #progressAt = 0;
  #failures = 0;
  #closed = false;
  #onFirst!: (error: Error | undefined) => void;

  constructor(options: LinkOptions) {
    this.#options = options;
    this.first = new Promise((resolve) => (this.#onFirst = resolve));
    this.#connect();
  }

  /** The present client, if it is ready. */
  get client(): RedisClient | undefined {
    return this.#ready ? this.#client : undefined;
  }

  async run<Reply>(command: (client: RedisClient) => Promise<Reply>): Promise<Reply> {
    const { client } = this;
    if (!client) throw new Error('the link is down');
    if (this.#unanswered++ === 0) this.#progressAt = now();
    try {
      return await command(client);
    } finally {
      if (client === this.#client) {
        this.#unanswered--;
        this.#progressAt = now();
      }
    }
  }

  /** Something has come that no command has asked for. */
  heard(): void {
    if (this.#unanswered > 0) this.#progressAt = now();
  }

  /** Without a cause, nothing is reported. */
  replace(cause?: Error): void {
    if (!this.#drop(cause ?? new Error('the link was given up'))) return;
    this.#timer.start(Math.min(50 * 2 ** this.#failures++, 2000) * (0.5 + Math.random() / 2));
    if (cause) this.#options.onError(cause);
  }

  close(): void {
    this.#closed = true;
    this.#timer.dispose();
    this.#drop(new Error('the hub is closed'));
  }

  #drop(cause: Error): boolean {
    const client = this.#client;
    this.#client = undefined;
    this.#ready = false;
    this.#onFirst(cause);
    if (client?.isOpen) client.destroy();
    return client !== undefined && !this.#closed;
  }

  #connect(): void {
    const client = (this.#client = clientOf(this.#options.settings));
    const failed = (error: unknown) => client === this.#client && this.replace(toLinkError(error));
    this.#unanswered = 1;
    this.#progressAt = now();
    this.#timer.start(this.#quietMs);
    client.on('error', failed);
    client.connect().then(() => {
      if (client !== this.#client) {
        if (client.isOpen) client.destroy();
        return;
      }
      this.#ready = true;
      this.#unanswered = 0;
      this.#onFirst(undefined);
      this.#options.onReady?.(client);
    }, failed);
  }

  get #quietMs(): number {
    return Math.min(this.#options.timeoutMs / 4, MAX_QUIET_MS);
  }

  #tick(): void {
    if (!this.#client) {
      this.#connect();
      return;
    }
    const { probe, connectMs } = this.#options;
    const timeoutMs = (this.#ready ? undefined : connectMs) ?? this.#options.timeoutMs;
    const left = this.#unanswered > 0 ? this.#progressAt + timeoutMs - this.#timer.ranOutAt : Infinity;
    if (left <= 0) {
      this.replace(unavailable(new Error(`it gave no answer in ${timeoutMs} ms; timeoutMs sets this limit`)));
      return;
    }
    this.#timer.start(Math.min(left, this.#quietMs));
    // Not at once when it is ready: a replica takes every connection, and refuses the first write on it.
    if (this.#ready) this.#failures = 0;
    if (this.#unanswered === 0) probe().catch(() => undefined);
  }
}
