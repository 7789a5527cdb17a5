import { codeOf } from '../../errors';
import { SchedulerTimer } from '../../support/time';
import { UNKNOWN_POSITION } from '../protocol';
import { NO_ENTRY, isAfter, type Entry, type History } from './history';

export interface FeedSink {
  /** How many more events it can take now. */
  readonly room: number;
  /** Shared with its neighbours, if it has any. */
  readonly turns?: Turns;
  /** Set once it has held the feed back by its own choice, and so counts on the history. */
  wasHeld?: boolean;
  /** The position has moved, with nothing to deliver. */
  at(id: string): void;
  message(entry: Entry): void;
  gap(id: string): void;
  /** The hub has closed, or cannot serve this topic. */
  end(error?: unknown): void;
}

export interface FeedStart {
  readonly after?: string | undefined;
  /** Without `after`: how many of the newest messages to start with. */
  readonly last?: number | undefined;
  /** Without `after`: the subscriber has asked before, and so "from now" is already past. */
  readonly missed?: boolean;
  /** No entry up to this id is delivered, or missed. */
  readonly floor?: string | undefined;
}

const MAX_PAGE = 64;
const RETRY_MS = 250;
const MAX_READS = 4;

/** Lets only a few feeds of one client read the history at a time. Each page may fill its link, and waste the others. */
export class Turns {
  #reading = 0;
  readonly #waiting = new Set<Feed>();

  /** If this is false, the feed is resumed later. */
  take(feed: Feed): boolean {
    const isFree = this.#reading < MAX_READS;
    if (isFree) this.#reading++;
    else this.#waiting.add(feed);
    return isFree;
  }

  giveBack(): void {
    this.#reading--;
    for (const feed of this.#waiting) {
      if (this.#reading === MAX_READS) return;
      this.#waiting.delete(feed);
      feed.resume();
    }
  }

  forget(feed: Feed): void {
    this.#waiting.delete(feed);
  }
}

/**
 * One subscriber's way through a topic. It keeps a position and no messages: one that falls behind reads the
 * history when it has room again, and so costs no memory however slow it is.
 */
export class Feed {
  readonly sink: FeedSink;
  readonly #history: History;
  readonly #topic: string;
  readonly #last: number;
  readonly #floor: string | undefined;
  readonly #retry = new SchedulerTimer(() => this.resume());
  #position: string | undefined;
  /** Follows what the sink takes at a time, since the rest of a page has to be read again. */
  #pageSize = 4;
  /** Set if the subscriber's "from now" is not known, so that it must start with a gap. */
  #missedStart: boolean;
  #behind = true;
  #reading: Promise<void> | undefined;
  #ending = false;
  #stopped = false;

  constructor(history: History, topic: string, { after, last = 0, missed = false, floor }: FeedStart, sink: FeedSink) {
    this.#history = history;
    this.#topic = topic;
    this.#position = after === UNKNOWN_POSITION ? undefined : after;
    this.#missedStart = missed || after === UNKNOWN_POSITION;
    this.#last = last;
    this.#floor = floor;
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
    if (!this.#behind || this.#reading || this.#ending || this.#stopped || this.#retry.running) return;
    const position = this.#position;
    const { room } = this.sink;
    // "From now" is settled at once, and costs next to nothing.
    if (room === 0 && (position !== undefined || this.#missedStart)) return;
    const turns = position === undefined ? undefined : this.sink.turns;
    if (turns?.take(this) === false) return;
    this.#behind = false;
    const reading =
      position === undefined
        ? this.#history.locate(this.#topic, this.#last).then((start) => this.#start(start))
        : this.#history
            .read(
              this.#topic,
              this.#isHidden(position) ? (this.#floor ?? position) : position,
              Math.min(room, this.#pageSize),
            )
            .then((page) => this.#catchUp(page));
    this.#reading = reading
      .catch((error: unknown) => this.#fail(error))
      .then(() => {
        this.#reading = undefined;
        turns?.giveBack();
        this.resume();
      });
  }

  /** Ends the sink. One that was held first gets the messages that it has missed so far, or the reason why not. */
  async end(): Promise<void> {
    this.#ending = true;
    while (this.sink.wasHeld && this.#reading) await this.#reading;
    let failure: unknown;
    if (this.sink.wasHeld && this.#behind) {
      this.#retry.dispose();
      this.#reading = this.#readRest().catch((error: unknown) => void (failure = error));
      await this.#reading;
    }
    if (!this.#stopped) this.sink.end(failure);
  }

  /** Gives the read that is still under way, if there is one. */
  stop(): Promise<void> | undefined {
    this.#stopped = true;
    this.#retry.dispose();
    this.sink.turns?.forget(this);
    return this.#reading;
  }

  /** Only up to the head that it first sees, since other nodes may go on publishing. */
  async #readRest(): Promise<void> {
    for (let last: string | undefined; this.#position !== undefined && this.#hasRoom();) {
      const page = await this.#history.read(this.#topic, this.#position, MAX_PAGE);
      this.#catchUp(page);
      last ??= page.head;
      if (page.entries.length === 0 || !isAfter(last, this.#position)) return;
    }
  }

  #start(position: string): void {
    if (this.#stopped) return;
    if (!this.#missedStart) this.sink.at((this.#position = position));
    else if (this.#hasRoom()) this.sink.gap((this.#position = position));
    this.#behind ||= this.#last > 0 || this.#position === undefined;
  }

  #fail(error: unknown): void {
    this.#behind = true;
    if (this.#stopped) return;
    if (codeOf(error) !== 'HUB_UNAVAILABLE') {
      this.#stopped = true;
      this.sink.end(error);
      return;
    }
    this.#retry.start(RETRY_MS);
    if (this.#position !== undefined || this.#missedStart) return;
    this.#missedStart = true;
    this.sink.at(UNKNOWN_POSITION);
  }

  #catchUp({ head, entries }: { head: string; entries: Entry[] }): void {
    if (entries.length === 0) this.#skipTo(head);
    let taken = 0;
    for (const entry of entries) {
      // The position after a gap is one that the next entry follows, so the gap is not reported twice.
      this.#skipTo(entry.previous);
      if (entry.previous !== this.#position || !this.#hasRoom()) break;
      this.#deliver(entry);
      taken++;
    }
    if (taken > 0) this.#pageSize = taken < entries.length ? taken : Math.min(taken * 2, MAX_PAGE);
    this.#behind ||= this.#position !== head;
  }

  #skipTo(id: string): void {
    const position = this.#position ?? NO_ENTRY;
    if (id === position || !this.#hasRoom()) return;
    this.#position = id;
    if (id !== NO_ENTRY && this.#isHidden(id) && this.#isHidden(position)) this.sink.at(id);
    else this.sink.gap(id);
  }

  #isHidden(id: string): boolean {
    return this.#floor !== undefined && !isAfter(id, this.#floor);
  }

  #hasRoom(): boolean {
    return !this.#stopped && this.sink.room > 0;
  }

  #deliver(entry: Entry): void {
    this.#position = entry.id;
    if (entry.packed === undefined || this.#isHidden(entry.id)) this.sink.at(entry.id);
    else this.sink.message(entry);
  }
}
