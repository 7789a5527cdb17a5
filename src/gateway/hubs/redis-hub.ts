// The entries and notices written here are a stored format, described in docs/deployment.md.
import { createClient, type RedisClientOptions } from 'redis';
import { RxwireError, printError, show } from '../../errors';
import { DURATION, FUNCTION, OBJECT, TEXT, checkOptions, required } from '../../support/options';
import { SchedulerTimer } from '../../support/time';
import { isPosition } from '../protocol';
import { NO_ENTRY, type Entry, type History, type Watcher } from './history';
import { DEFAULT_HISTORY, HUB_RULES, HistoryHub, type Hub, type HubOptions } from './hub';
import { RedisCommands, unavailable } from './redis-commands';

/** Options of {@link redisHub}. */
export interface RedisHubOptions extends HubOptions {
  /** Such as `redis://127.0.0.1:6379`. */
  url: string;
  /** What the keys start with. Hubs with the same one share their topics. Default `'rxwire:'`. */
  prefix?: string;
  /** A topic that nobody publishes or subscribes to for this long is deleted. Default 24 hours. */
  retentionMs?: number;
  /** When Redis has owed an answer for this long, its link is replaced and what was on it fails. Default 10 s. */
  timeoutMs?: number;
  /** More options for the `redis` package's `createClient`, such as those of TLS. */
  client?: RedisClientOptions;
  /** Told when a connection to Redis fails, or Redis refuses a command for now. The hub reconnects by itself. */
  onError?: (error: Error) => void;
}

const FORMAT = '1';
/** How often watched topics are compared with Redis, in case a notice was lost, and kept from expiring. */
const AUDIT_MS = 30_000;
const MAX_COMMANDS = 100_000;

const HEAD = `local last = redis.call('XREVRANGE', KEYS[1], '+', '-', 'COUNT', 1)[1]
local head = last and last[1]`;
/** ARGV: retention, history, JSON. One script, so that the chain of ids and the notices keep one order. */
const APPEND = `${HEAD} or '${NO_ENTRY}'
local id = redis.call('XADD', KEYS[1], 'MAXLEN', ARGV[2], '*', 'v', '${FORMAT}', 'p', head, 'd', ARGV[3])
redis.call('PEXPIRE', KEYS[1], ARGV[1])
redis.call('PUBLISH', KEYS[1], '${FORMAT} ' .. id .. ' ' .. head .. ' ' .. ARGV[3])
return id`;
/** ARGV: retention, after, limit. */
const READ = `${HEAD} or redis.call('XADD', KEYS[1], '*', 'v', '${FORMAT}', 'p', '${NO_ENTRY}')
redis.call('PEXPIRE', KEYS[1], ARGV[1])
return { head, ARGV[2] ~= '' and redis.call('XRANGE', KEYS[1], '(' .. ARGV[2], '+', 'COUNT', ARGV[3]) or {} }`;

/**
 * A hub on Redis Streams (Redis 6.2 or later), for many processes or machines. It uses two connections, whatever
 * the number of topics and subscribers, and resolves once they are up. While Redis is away, `publish` fails with
 * HUB_UNAVAILABLE and subscriptions wait.
 *
 * @example
 * ```ts
 * const news = await redisHub<string>({ url: 'redis://127.0.0.1:6379' });
 * ```
 */
export async function redisHub<T = unknown>(options: RedisHubOptions): Promise<Hub<T>> {
  checkOptions('redisHub', options, {
    ...HUB_RULES,
    url: required(TEXT),
    prefix: TEXT,
    retentionMs: DURATION,
    timeoutMs: DURATION,
    client: OBJECT,
    onError: FUNCTION,
  });
  const history = new RedisHistory(options);
  await history.connect();
  return new HistoryHub(history, options);
}

class RedisHistory implements History {
  readonly #commands;
  readonly #notices;
  readonly #prefix: string;
  readonly #maxHistory: string;
  readonly #retentionMs: number;
  readonly #watched = new Map<string, { watcher: Watcher; listener: (notice: string) => void }>();
  readonly #audit = new SchedulerTimer(() => this.#compareHeads());
  #connected = false;

  constructor({
    url,
    client,
    onError,
    prefix = 'rxwire:',
    maxHistory = DEFAULT_HISTORY,
    retentionMs = 86_400_000,
    timeoutMs = 10_000,
  }: RedisHubOptions) {
    this.#prefix = prefix;
    this.#maxHistory = `${maxHistory}`;
    this.#retentionMs = Math.ceil(Math.min(retentionMs, 1e15));
    const reconnectStrategy = (retries: number) =>
      this.#connected ? Math.min(50 * 2 ** retries, 2000) * (0.5 + Math.random() / 2) : false;
    // Pings keep a quiet link busy, so the timeout ends only one that has died.
    const socket = { socketTimeout: 30_000, ...client?.socket, reconnectStrategy };
    const settings = {
      pingInterval: 10_000,
      commandsQueueMaxLength: MAX_COMMANDS,
      ...client,
      url,
      socket,
    } as RedisClientOptions;
    const report = (error: Error) => {
      try {
        onError?.(error);
      } catch (thrown) {
        printError(thrown);
      }
    };
    this.#commands = new RedisCommands(settings, timeoutMs, report);
    this.#notices = createClient(settings).on('error', report);
    this.#notices.on('ready', () => {
      for (const topic of this.#watched.keys()) this.#listen(topic);
    });
  }

  async connect(): Promise<void> {
    const outcomes = await Promise.allSettled([this.#commands.connect(), this.#notices.connect()]);
    const failure = outcomes.find((outcome) => outcome.status === 'rejected');
    if (failure) {
      await this.close();
      throw unavailable(failure.reason);
    }
    this.#connected = true;
    this.#compareHeads();
  }

  append(topic: string, json: string): Promise<string> {
    return this.#run<string>(APPEND, topic, this.#maxHistory, json);
  }

  async read(topic: string, after: string | undefined, limit: number): Promise<{ head: string; entries: Entry[] }> {
    const [head, rows] = await this.#run<[string, [string, string[]][]]>(READ, topic, after ?? '', `${limit}`);
    const entries = rows.map(([id, [field, format, , previous, , json]]): Entry => {
      if (field === 'v' && format === FORMAT) return { id, previous, json, wire: undefined };
      throw new RxwireError(
        'UNSUPPORTED_VERSION',
        `The entry ${id} of topic ${show(topic)} is not in format ${FORMAT}`,
      );
    });
    return { head, entries };
  }

  watch(topic: string, watcher: Watcher): () => void {
    const listener = (notice: string) => {
      const [format, id, previous] = notice.split(' ', 3);
      if (format !== FORMAT || !isPosition(id) || !isPosition(previous)) watcher.check();
      else
        watcher.published({
          id,
          previous,
          json: notice.slice(format.length + id.length + previous.length + 3),
          wire: undefined,
        });
    };
    this.#watched.set(topic, { watcher, listener });
    if (this.#notices.isReady) this.#listen(topic);
    return () => {
      this.#watched.delete(topic);
      // If the link is down, the worst outcome is notices that nobody takes.
      this.#notices.unsubscribe(this.#prefix + topic, listener).catch(() => undefined);
    };
  }

  async close(): Promise<void> {
    this.#connected = false;
    this.#audit.dispose();
    if (this.#notices.isOpen) this.#notices.destroy();
    await this.#commands.close();
  }

  /** What was published before the subscription took effect is found by the check. A failure is tried again at 'ready'. */
  #listen(topic: string): void {
    const watched = this.#watched.get(topic);
    if (!watched) return;
    this.#notices.subscribe(this.#prefix + topic, watched.listener).then(
      () => watched.watcher.check(),
      () => undefined,
    );
  }

  #compareHeads(): void {
    for (const [topic, { watcher }] of this.#watched) {
      this.read(topic, undefined, 0).then(
        ({ head }) => watcher.check(head),
        () => watcher.check(),
      );
    }
    this.#audit.start(Math.min(AUDIT_MS, this.#retentionMs / 3));
  }

  /** EVAL, not EVALSHA: loading a script that Redis has forgotten would reorder the commands behind it. */
  #run<Reply>(script: string, topic: string, ...args: string[]): Promise<Reply> {
    return this.#commands.send<Reply>(['EVAL', script, '1', this.#prefix + topic, `${this.#retentionMs}`, ...args]);
  }
}
