import { randomUUID } from 'node:crypto';
import type { Data } from '../../bytes/data';
import { codeOf } from '../../errors';
import { now } from '../../support/clock';
import { LinkedMap } from '../../support/linked-map';
import { SchedulerTimer } from '../../support/time';
import { warnOnce } from '../../support/warn-once';
import type { Board, Entry, History, Watcher } from '../hubs/history';
import { unavailable } from './failures';
import type { Format, Row } from './format';
import { tryRights } from './rights';
import type { RedisRouter } from './router';

export interface HistorySettings {
  readonly prefix: string;
  readonly maxHistory: number;
  readonly retentionMs: number;
  readonly presenceTimeoutMs: number;
  readonly onError: (error: Error) => void;
}

/** How often watched topics are compared with Redis, in case a notice was lost, and kept from expiring. */
const AUDIT_MS = 30_000;
/** A topic that nothing was published to is only a position, which is kept for subscribers that reconnect. */
const EMPTY_RETENTION_MS = 600_000;
/** Of the topics that were left before an audit could come, this many are left to expire. Older ones go if empty. */
const MAX_GLANCED = 256;

interface Watch {
  readonly watcher: Watcher;
  comparing: 'no' | 'once' | 'again';
}

export class RedisHistory implements History {
  readonly board: Board;
  readonly #router: RedisRouter;
  readonly #format: Format;
  readonly #settings: HistorySettings;
  readonly #retentions: [full: string, empty: string];
  readonly #watched = new Map<string, Watch>();
  readonly #glanced = new LinkedMap<string>();
  readonly #audit = new SchedulerTimer(() => this.#compareAll());

  constructor(router: RedisRouter, format: Format, settings: HistorySettings) {
    const { retentionMs, presenceTimeoutMs, prefix } = settings;
    const node = randomUUID();
    this.#router = router;
    this.#format = format;
    this.#settings = settings;
    this.#retentions = [`${retentionMs}`, `${Math.min(retentionMs, EMPTY_RETENTION_MS)}`];
    this.board = {
      // A post lapses after two thirds of the time, and that is seen at the next renewal.
      renewalMs: presenceTimeoutMs / 5,
      post: (topic, members) => {
        const lifetime = `${Math.ceil((presenceTimeoutMs * 2) / 3)}`;
        return this.#run<string[]>(format.post, topic, node, lifetime, members);
      },
      watch(topic, changed) {
        const notice = (from: string) => from === node || changed();
        router.listen(prefix + topic, { notice, listening: changed, refused: settings.onError });
        return () => void router.unlisten(prefix + topic);
      },
    };
  }

  async connect(): Promise<void> {
    try {
      await this.#router.connect();
      const lack = await tryRights(this.#router, this.#format, this.#settings.prefix);
      if (lack) {
        warnOnce(lack.message);
        this.#settings.onError(lack);
      }
    } catch (error) {
      await this.close();
      throw codeOf(error) === 'HUB_UNAVAILABLE' ? error : unavailable(error);
    }
    this.#compareAll();
  }

  async append(topic: string, packed: Data): Promise<string> {
    const { maxHistory, onError } = this.#settings;
    const args = [this.#retentions[0], `${maxHistory}`, this.#format.store(packed)];
    const [id, unsent] = await this.#run<[string, string]>(this.#format.append, topic, ...args);
    if (unsent) {
      onError(new Error(`A message was stored, but other nodes will find it late: ${unsent}`));
      this.#compare(topic);
    }
    return id;
  }

  locate(topic: string, last: number): Promise<string> {
    return this.#run<string>(this.#format.locate, topic, ...this.#retentions, `${last}`);
  }

  async read(topic: string, after: string, limit: number): Promise<{ head: string; entries: Entry[] }> {
    const [head, rows] = await this.#run<[string, Row[]]>(
      this.#format.read,
      topic,
      ...this.#retentions,
      after,
      `${limit}`,
    );
    return { head, entries: rows.map((row) => this.#format.entryOf(row, topic)) };
  }

  watch(topic: string, watcher: Watcher): () => void {
    const channel = this.#settings.prefix + topic;
    const since = now();
    this.#watched.set(topic, { watcher, comparing: 'no' });
    this.#glanced.delete(topic);
    this.#router.listen(channel, {
      notice: (text) => {
        const entry = this.#format.noticeOf(text);
        if (entry === 'hints') this.#compare(topic);
        else if (entry !== 'foreign') watcher.published(entry);
      },
      listening: () => this.#compare(topic),
      refused: (error) => watcher.failed(error),
    });
    return () => {
      this.#watched.delete(topic);
      void this.#router.unlisten(channel).then(() => now() - since < AUDIT_MS && this.#noteGlance(topic));
    };
  }

  async close(): Promise<void> {
    this.#audit.dispose();
    await this.#router.close();
  }

  /** A client that only subscribes makes topics, and must not fill Redis with them. */
  #noteGlance(topic: string): void {
    const glanced = this.#glanced;
    if (!this.#watched.has(topic)) glanced.set(topic);
    if (glanced.size <= MAX_GLANCED || !glanced.oldest) return;
    const { key } = glanced.oldest;
    glanced.delete(key);
    this.#run(this.#format.discard, key).catch(() => undefined);
  }

  /** One look at the newest id, for all subscribers of the topic. */
  #compare(topic: string): void {
    const watch = this.#watched.get(topic);
    if (!watch) return;
    if (watch.comparing !== 'no') {
      watch.comparing = 'again';
      return;
    }
    watch.comparing = 'once';
    const done = (head?: string) => {
      const again = watch.comparing === 'again';
      watch.comparing = 'no';
      watch.watcher.check(head);
      if (again) this.#compare(topic);
    };
    this.locate(topic, 0).then(done, () => done());
  }

  #compareAll(): void {
    for (const topic of this.#watched.keys()) this.#compare(topic);
    this.#audit.start(Math.min(AUDIT_MS, this.#settings.retentionMs / 3));
  }

  /** EVAL, not EVALSHA: loading a script that Redis has forgotten would reorder the commands behind it. */
  #run<Reply>(script: string, topic: string, ...args: string[]): Promise<Reply> {
    const key = this.#settings.prefix + topic;
    return this.#router[script === this.#format.append ? 'publish' : 'send']<Reply>(key, [
      'EVAL',
      script,
      '1',
      key,
      ...args,
    ]);
  }
}
