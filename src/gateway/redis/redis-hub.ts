import { createClient, type RedisClientOptions } from 'redis';
import { printError } from '../../errors';
import {
  DURATION,
  FUNCTION,
  OBJECT,
  TEXT,
  checkOptions,
  integer,
  invalidOption,
  required,
  rule,
} from '../../support/options';
import { HistoryHub } from '../hubs/history-hub';
import { DEFAULT_HISTORY, HUB_RULES, type Hub, type HubOptions } from '../hubs/hub';
import type { Serializer } from '../values';
import { byCluster, bySentinel, oneServer, type Discovery } from './discovery';
import { Format } from './format';
import { RedisHistory } from './redis-history';
import { RedisRouter } from './router';

/** Options of {@link redisHub}. Give one of `url`, `sentinel` and `cluster`. */
export interface RedisHubOptions extends HubOptions {
  /** Such as `redis://127.0.0.1:6379`. */
  url?: string;
  /** The name of the primary, and the URLs of its sentinels. The primary's own password and database go in `client`. */
  sentinel?: { name: string; urls: readonly string[] };
  /** The URLs of one or more nodes of a Redis Cluster, of version 7 or later. */
  cluster?: readonly string[];
  /** What the keys start with. Hubs with the same one share their topics. Default `'rxwire:'`. */
  prefix?: string;
  /** A topic that nobody publishes or subscribes to for this long is deleted. Default 24 hours. */
  retentionMs?: number;
  /** When Redis has owed an answer for this long, its link is replaced and what was on it fails. Default 10 s. */
  timeoutMs?: number;
  /** The members of a node that has died are gone from `presence` within this time. Default 15 s. */
  presenceTimeoutMs?: number;
  /** More options for the `redis` package's `createClient`, such as those of TLS. Its `keyPrefix` goes before `prefix`. */
  client?: RedisClientOptions;
  /** Told when a connection to Redis fails, or Redis refuses a command for now. The hub reconnects by itself. */
  onError?: (error: Error) => void;
}

const MAX_COMMANDS = 100_000;
const isUrl = (url: unknown) => typeof url === 'string' && /^rediss?:/.test(url) && URL.canParse(url);
const URLS = rule(
  "an array of URLs such as 'redis://host:6379'",
  (urls) => Array.isArray(urls) && urls.length > 0 && urls.every(isUrl),
);
const RULES = {
  ...HUB_RULES,
  url: TEXT,
  sentinel: OBJECT,
  cluster: URLS,
  prefix: TEXT,
  retentionMs: DURATION,
  timeoutMs: DURATION,
  presenceTimeoutMs: integer(1000),
  client: OBJECT,
  onError: FUNCTION,
};

/** With a serializer, subscribers get values as they were published, and the types say so. */
export function redisHub<T = unknown>(
  options: RedisHubOptions & { serializer: Serializer },
): Promise<Hub<T, 'serialized'>>;
/**
 * A hub on Redis Streams (Redis 6.2 or later), for many processes or machines. It uses two connections to each
 * primary, whatever the number of topics and subscribers, and resolves once they are up. While Redis is away,
 * `publish` fails with HUB_UNAVAILABLE and subscriptions wait.
 *
 * @example
 * ```ts
 * const news = await redisHub<string>({ url: 'redis://127.0.0.1:6379' });
 * ```
 */
export function redisHub<T = unknown>(options: RedisHubOptions): Promise<Hub<T>>;
export async function redisHub(options: RedisHubOptions): Promise<object> {
  checkOptions('redisHub', options, RULES);
  const { url, cluster, serializer, timeoutMs = 10_000, retentionMs = 86_400_000 } = options;
  const { keyPrefix, ...client } = options.client ?? {};
  const settings = { commandsQueueMaxLength: MAX_COMMANDS, ...client };
  const prefix = (keyPrefix ?? '').toString() + (options.prefix ?? 'rxwire:');
  const discovery = discoveryOf(options, settings, timeoutMs);
  const onError = (error: Error) => {
    try {
      options.onError?.(error);
    } catch (thrown) {
      printError(thrown);
    }
  };
  const sharded = cluster !== undefined;
  // A replica answers PING. In a cluster, the poll of the slots tells who is primary.
  const probe = sharded ? ['PING'] : ['PEXPIRE', `${prefix}\0probe`, '1'];
  const { database = 0 } = createClient({ ...settings, url, socket: { ...settings.socket } }).options;
  const history = new RedisHistory(
    new RedisRouter(discovery, settings, { timeoutMs, onError, sharded, probe }),
    new Format({ database, sharded, serializer }),
    {
      prefix,
      onError,
      maxHistory: options.maxHistory ?? DEFAULT_HISTORY,
      retentionMs: Math.ceil(Math.min(retentionMs, 1e15)),
      presenceTimeoutMs: options.presenceTimeoutMs ?? 15_000,
    },
  );
  await history.connect();
  return new HistoryHub(history, options);
}

function discoveryOf(
  { url, sentinel, cluster }: RedisHubOptions,
  settings: RedisClientOptions,
  timeoutMs: number,
): Discovery {
  if (url !== undefined && !sentinel && !cluster) return oneServer(url);
  if (url === undefined && cluster && !sentinel) return byCluster(cluster, { settings, timeoutMs });
  if (url !== undefined || cluster || !sentinel)
    throw invalidOption('redisHub', 'give one of url, sentinel and cluster');
  checkOptions("redisHub's sentinel", sentinel, { name: required(TEXT), urls: required(URLS) });
  // A sentinel has the passwords of its own URL, and no database.
  const socket = { ...settings.socket, tls: undefined } as RedisClientOptions['socket'];
  const scheme = settings.socket?.tls ? 'rediss' : 'redis';
  return bySentinel(sentinel.name, sentinel.urls, `${scheme}://localhost`, { settings: { socket }, timeoutMs });
}
