import { codeOf } from '../../errors';
import { SchedulerTimer } from '../../support/time';
import type { Entry, History, Watcher } from './history';

export interface FeedSink {
  /** How many more events it can take now. */
  readonly room: number;
  /** Set once it has held the feed back by its own choice, and so counts on the history. */
  wasHeld?: boolean;
  /** The position has moved, with nothing to deliver. */
  at(id: string): void;
  message(entry: Entry): void;
  gap(id: string): void;
  /** The hub has closed, or cannot serve this topic. */
  end(error?: unknown): void;
}

const MAX_PAGE = 64;
const RETRY_MS = 250;

/**
 * One subscriber's way through a topic. It keeps a position and no messages: one that falls behind reads the
 * history when it has room again, and so costs no memory however slow it is.
 */
export class Feed implements Watcher {
  readonly sink: FeedSink;
  readonly #history: History;
  readonly #topic: string;
  readonly #retry = new SchedulerTimer(() => this.resume());
  #position: string | undefined;
  /** Follows what the sink takes at a time, since the rest of a page has to be read again. */
  #pageSize = 4;
  /** Set if the hub was away when the subscriber came, so that its "from now" is not known. */
  #missedStart = false;
  #behind = true;
  #reading: Promise<void> | undefined;
  #stopped = false;

  constructor(history: History, topic: string, after: string | undefined, sink: FeedSink) {
    this.#history = history;
    this.#topic = topic;
    this.#position = after;
    this.sink = sink;
  }

  published(entry: Entry): void {
    if (entry.previous === this.#position && !this.#reading && this.sink.room > 0) this.#deliver(entry);
    else this.check(entry.id);
  }

  check(head?: string): void {
    this.#behind ||= head === undefined || head !== this.#position;
    this.resume();
  }

  /** Call when the sink has more room. */
  resume(): void {
    if (!this.#behind || this.#reading || this.#stopped || this.#retry.running) return;
    if (this.sink.room === 0 && (this.#position !== undefined || this.#missedStart)) return;
    this.#behind = false;
    this.#reading = this.#history.read(this.#topic, this.#position, Math.min(this.sink.room, this.#pageSize)).then(
      (page) => {
        this.#catchUp(page);
        this.#reading = undefined;
        this.resume();
      },
      (error: unknown) => {
        this.#reading = undefined;
        this.#behind = true;
        this.#missedStart ||= this.#position === undefined;
        if (codeOf(error) === 'HUB_UNAVAILABLE') this.#retry.start(RETRY_MS);
        else if (!this.#stopped) this.sink.end(error);
      },
    );
  }

  /** Ends the sink. One that was held first gets the messages that it has missed. */
  async end(): Promise<void> {
    if (this.sink.wasHeld) this.resume();
    while (this.sink.wasHeld && this.#reading) await this.#reading;
    if (!this.#stopped) this.sink.end();
  }

  stop(): void {
    this.#stopped = true;
    this.#retry.dispose();
  }

  #catchUp({ head, entries }: { head: string; entries: Entry[] }): void {
    if (this.#stopped) return;
    if (this.#position === undefined && !this.#missedStart) this.sink.at((this.#position = head));
    else if (entries.length === 0 && head !== this.#position && this.#hasRoom()) this.sink.gap((this.#position = head));
    let taken = 0;
    for (const entry of entries) {
      // The position after a gap is one that the next entry follows, so the gap is not reported twice.
      if (entry.previous !== this.#position && this.#hasRoom()) this.sink.gap((this.#position = entry.previous));
      if (entry.previous !== this.#position || !this.#hasRoom()) break;
      this.#deliver(entry);
      taken++;
    }
    if (taken > 0) this.#pageSize = taken < entries.length ? taken : Math.min(taken * 2, MAX_PAGE);
    this.#behind ||= this.#position !== head;
  }

  #hasRoom(): boolean {
    return !this.#stopped && this.sink.room > 0;
  }

  #deliver(entry: Entry): void {
    this.#position = entry.id;
    if (entry.json === undefined) this.sink.at(entry.id);
    else this.sink.message(entry);
  }
}
