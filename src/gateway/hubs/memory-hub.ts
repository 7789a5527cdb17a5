import type { Data } from '../../bytes/data';
import { wallTime } from '../../support/clock';
import { LinkedMap } from '../../support/linked-map';
import { LIMIT, checkOptions } from '../../support/options';
import type { Serializer } from '../values';
import { NO_ENTRY, isAfter, type Entry, type History, type Watcher } from './history';
import { HistoryHub } from './history-hub';
import { DEFAULT_HISTORY, HUB_RULES, type Hub, type HubOptions } from './hub';

/** Options of {@link memoryHub}. */
export interface MemoryHubOptions extends HubOptions {
  /** The size of all history together; beyond it, the topics published to longest ago lose theirs. Default 64 MiB. */
  maxBytes?: number;
}

/** What an entry costs beside its text, and a topic beside its entries. */
const OVERHEAD = 200;

/** With a serializer, subscribers get values as they were published, and the types say so. */
export function memoryHub<T = unknown>(options: MemoryHubOptions & { serializer: Serializer }): Hub<T, 'serialized'>;
/**
 * A hub for one process.
 *
 * @example
 * ```ts
 * const news = memoryHub<string>({ maxHistory: 100 });
 * await news.publish('sport', '2:1');
 * ```
 */
export function memoryHub<T = unknown>(options?: MemoryHubOptions): Hub<T>;
export function memoryHub(options: MemoryHubOptions = {}): object {
  checkOptions('memoryHub', options, { ...HUB_RULES, maxBytes: LIMIT });
  return new HistoryHub(new MemoryHistory(options), options);
}

interface Topic {
  /** From `start` on. */
  entries: Entry[];
  start: number;
  head: string;
}

class MemoryHistory implements History {
  readonly #maxHistory: number;
  readonly #maxBytes: number;
  /** Least recently published to first. */
  readonly #topics = new LinkedMap<string, Topic>();
  /** A watched topic keeps its position when it loses its history. */
  readonly #watched = new Map<string, { watcher: Watcher; head: string | undefined }>();

  #bytes = 0;
  #time = 0;
  /** Not from 0, so that the ids of two hubs do not pass for each other. */
  #count = Math.floor(Math.random() * 1e6);

  constructor({ maxHistory = DEFAULT_HISTORY, maxBytes = 64 * 1024 * 1024 }: MemoryHubOptions) {
    this.#maxHistory = maxHistory;
    this.#maxBytes = maxBytes;
  }

  append(name: string, packed: Data): Promise<string> {
    const entry = this.#add(name, packed);
    this.#watched.get(name)?.watcher.published(entry);
    return Promise.resolve(entry.id);
  }

  locate(name: string, last: number): Promise<string> {
    const { entries, start, head } = this.#topicOf(name);
    return Promise.resolve(entries.at(Math.max(entries.length - last, start))?.previous ?? head);
  }

  read(name: string, after: string, limit: number): Promise<{ head: string; entries: Entry[] }> {
    const { entries, start, head } = this.#topicOf(name);
    let [low, high] = [start, entries.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (isAfter(entries[middle].id, after)) high = middle;
      else low = middle + 1;
    }
    return Promise.resolve({ head, entries: entries.slice(low, low + limit) });
  }

  watch(name: string, watcher: Watcher): () => void {
    this.#watched.set(name, { watcher, head: undefined });
    return () => this.#watched.delete(name);
  }

  close(): Promise<void> {
    this.#topics.clear();
    return Promise.resolve();
  }

  #topicOf(name: string): Topic {
    return (
      this.#topics.get(name) ?? {
        entries: [],
        start: 0,
        head: this.#watched.get(name)?.head ?? this.#add(name, undefined).id,
      }
    );
  }

  #add(name: string, packed: Data | undefined): Entry {
    const known = this.#topics.get(name);
    const topic = known ?? { entries: [], start: 0, head: this.#watched.get(name)?.head ?? NO_ENTRY };
    this.#time = Math.max(this.#time, wallTime());
    const entry = { id: `${this.#time}-${++this.#count}`, previous: topic.head, packed, wire: undefined };
    topic.head = entry.id;
    topic.entries.push(entry);
    this.#bytes += costOf(entry) + (known ? 0 : OVERHEAD + name.length);
    this.#topics.set(name, topic);
    if (topic.entries.length - topic.start > this.#maxHistory) this.#trim(topic);
    if (this.#bytes > this.#maxBytes) this.#shed(topic);
    return entry;
  }

  #shed(newest: Topic): void {
    while (this.#topics.oldest) {
      const { key: name, value: topic } = this.#topics.oldest;
      while (this.#bytes > this.#maxBytes && topic.entries.length - topic.start > Number(topic === newest))
        this.#trim(topic);
      if (topic.entries.length > topic.start) return;
      this.#topics.delete(name);
      this.#bytes -= OVERHEAD + name.length;
      const watched = this.#watched.get(name);
      if (watched) watched.head = topic.head;
    }
  }

  #trim(topic: Topic): void {
    this.#bytes -= costOf(topic.entries[topic.start]);
    topic.entries[topic.start++] = TRIMMED;
    if (topic.start * 2 < topic.entries.length) return;
    topic.entries = topic.entries.slice(topic.start);
    topic.start = 0;
  }
}

const TRIMMED: Entry = { id: NO_ENTRY, previous: NO_ENTRY, packed: undefined };

/** The text counts twice, since an entry also keeps its wire form. */
function costOf({ packed = '' }: Entry): number {
  return OVERHEAD + packed.length * 2;
}
