import { createClient, type RedisClientOptions } from 'redis';
import { RxwireError, toError } from '../../errors';
import { now } from '../../support/clock';
import { SchedulerTimer } from '../../support/time';

export function unavailable(cause: unknown): RxwireError {
  return new RxwireError('HUB_UNAVAILABLE', `Redis is not available: ${toError(cause).message}`, { cause });
}

/**
 * The connection for a hub's commands. The library redials a link that breaks; this also replaces one on which Redis
 * has stopped answering, since our own writes keep the library's timeout from firing, or has become a replica.
 */
export class RedisCommands {
  readonly #settings: RedisClientOptions;
  readonly #timeoutMs: number;
  readonly #onError: (error: Error) => void;
  readonly #watchdog = new SchedulerTimer(() => this.#checkProgress());
  #client;
  #unanswered = 0;
  #progressAt = 0;
  #closing = false;

  constructor(settings: RedisClientOptions, timeoutMs: number, onError: (error: Error) => void) {
    this.#settings = settings;
    this.#timeoutMs = timeoutMs;
    this.#onError = onError;
    this.#client = this.#create();
  }

  async connect(): Promise<void> {
    await this.#client.connect();
  }

  /** Rejects with HUB_UNAVAILABLE where trying again later may help. */
  async send<Reply>(command: string[]): Promise<Reply> {
    if (!this.#client.isReady) throw unavailable(new Error('the link is down'));
    const client = this.#client;
    if (this.#unanswered++ === 0) this.#progressAt = now();
    if (!this.#watchdog.running) this.#watchdog.start(this.#timeoutMs);
    try {
      const reply = await client.sendCommand<Reply>(command);
      this.#progressAt = now();
      return reply;
    } catch (thrown) {
      const error = toError(thrown);
      if (/^(WRONGTYPE|NOPERM|ERR)\b/.test(error.message)) throw error;
      if (error.message.startsWith('READONLY') && client === this.#client) this.#replace(error);
      else if (client.isReady) this.#onError(error);
      throw unavailable(error);
    } finally {
      this.#unanswered--;
    }
  }

  async close(): Promise<void> {
    this.#closing = true;
    // Commands are answered in order, so after this one every publish has been.
    await this.send(['PING']).catch(() => undefined);
    this.#watchdog.dispose();
    if (this.#client.isOpen) this.#client.destroy();
  }

  #create() {
    return createClient({ ...this.#settings, disableOfflineQueue: true }).on('error', this.#onError);
  }

  #checkProgress(): void {
    if (this.#unanswered === 0) return;
    const left = this.#progressAt + this.#timeoutMs - this.#watchdog.ranOutAt;
    if (left > 0) this.#watchdog.start(Math.min(left, this.#timeoutMs));
    else this.#replace(unavailable(new Error(`it gave no answer in ${this.#timeoutMs} ms; timeoutMs sets this limit`)));
  }

  #replace(cause: Error): void {
    if (this.#client.isOpen) this.#client.destroy();
    if (!this.#closing) {
      this.#client = this.#create();
      // Each failed attempt is an error event; this rejects only when the hub has been closed.
      this.#client.connect().catch(() => undefined);
    }
    this.#onError(cause);
  }
}
