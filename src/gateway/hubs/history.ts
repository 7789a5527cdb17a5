import type { Data } from '../../bytes/data';

/**
 * A published message. Each names the one before it, so a reader that holds an id can tell for certain whether it
 * has missed any: after trimming, after a restart, and after a store has lost its newest entries.
 */
export interface Entry {
  /** `milliseconds-number`, rising within a topic. */
  readonly id: string;
  /** {@link NO_ENTRY} for the first of a history. */
  readonly previous: string;
  /** JSON, or what the hub's serializer has made. Undefined for the entry that only gives an empty topic a position. */
  readonly packed: Data | undefined;
  /** The last wire message made of it, for the next subscriber whose stream has the same id. */
  wire?: { stream: number; message: Data } | undefined;
}

/** The id of no entry. */
export const NO_ENTRY = '0-0';

export interface Watcher {
  /** A message has just been published. */
  published(entry: Entry): void;
  /** Messages may have been published without notice. `head` is the newest id, if that is known. */
  check(head?: string): void;
  /** It will not be told of messages. */
  failed(error: Error): void;
}

/** Where a hub keeps its topics. */
export interface History {
  append(topic: string, packed: Data): Promise<string>;
  /** The position before the newest `last` entries. It makes the topic if there is none, and so does `read`. */
  locate(topic: string, last: number): Promise<string>;
  /** The newest id, and up to `limit` entries after `after`. */
  read(topic: string, after: string, limit: number): Promise<{ head: string; entries: Entry[] }>;
  /** A topic has one watcher at a time. Returns what removes it. */
  watch(topic: string, watcher: Watcher): () => void;
  /** Set if other nodes share it. */
  readonly board?: Board;
  close(): Promise<void>;
}

/** Where each node posts its own members of a topic. A post lapses unless it is renewed. */
export interface Board {
  readonly renewalMs: number;
  /** Replaces this node's post, or with '' takes it down. Gives the posts of the others. */
  post(topic: string, members: string): Promise<string[]>;
  /** `changed` is called when the others may have changed. Returns what ends that. */
  watch(topic: string, changed: () => void): () => void;
}

export function isAfter(id: string, other: string): boolean {
  const [[time, count], [otherTime, otherCount]] = [id, other].map((each) => each.split('-').map(Number));
  return time > otherTime || (time === otherTime && count > otherCount);
}
