/**
 * A published message. Each names the one before it, so a reader that holds an id can tell for certain whether it
 * has missed any: after trimming, after a restart, and after a store has lost its newest entries.
 */
export interface Entry {
  /** `milliseconds-number`, rising within a topic. */
  readonly id: string;
  /** {@link NO_ENTRY} for the first of a history. */
  readonly previous: string;
  /** Undefined for the entry that only gives an empty topic a position. */
  readonly json: string | undefined;
  /** The last wire message made of it, for the next subscriber whose stream has the same id. */
  wire?: { stream: number; text: string } | undefined;
}

/** The id of no entry. */
export const NO_ENTRY = '0-0';

export interface Watcher {
  /** A message has just been published. */
  published(entry: Entry): void;
  /** Messages may have been published without notice. `head` is the newest id, if that is known. */
  check(head?: string): void;
}

/** Where a hub keeps its topics. */
export interface History {
  append(topic: string, json: string): Promise<string>;
  /** The newest id, and up to `limit` entries after `after`. It makes the topic if there is none. */
  read(topic: string, after: string | undefined, limit: number): Promise<{ head: string; entries: Entry[] }>;
  /** A topic has one watcher at a time. Returns what removes it. */
  watch(topic: string, watcher: Watcher): () => void;
  close(): Promise<void>;
}

export function isAfter(id: string, other: string): boolean {
  const [[time, count], [otherTime, otherCount]] = [id, other].map((each) => each.split('-').map(Number));
  return time > otherTime || (time === otherTime && count > otherCount);
}
