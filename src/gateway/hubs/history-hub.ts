import { EMPTY, Observable, defer } from 'rxjs';
import { byteLength, type Data } from '../../bytes/data';
import { RxwireError } from '../../errors';
import { Fifo } from '../../support/fifo';
import {
  ANYTHING,
  BOOLEAN,
  OBJECT,
  TEXT,
  checkOptions,
  checkValue,
  integer,
  required,
  rule,
} from '../../support/options';
import { Valve, deliverFrom } from '../../support/origin';
import { isPosition, type PresenceEvent, type TopicEvent } from '../protocol';
import { pack, toJson, unpack, type Serializer } from '../values';
import { Feed, type FeedSink, type FeedStart } from './feed';
import type { Entry, History } from './history';
import type { HubOptions, Joining } from './hub';
import { Rooms } from './rooms';
import { SendAways } from './send-aways';

export const HUB = rule('a memoryHub or an awaited redisHub', (value) => value instanceof HistoryHub);

const MAX_BURST = 64;
const NAME = required(
  rule(
    'a string of 1 to 1024 characters',
    (value) => typeof value === 'string' && value.length > 0 && value.length <= 1024 && value.isWellFormed(),
  ),
);

// The names of our own start with one NUL, so a user's name that starts with one gets another.
const SEND_AWAYS = '\0away';
const storedName = (topic: string) => (topic.startsWith('\0') ? `\0${topic}` : topic);

/** A hub on any history. */
export class HistoryHub {
  readonly serializer: Serializer | undefined;
  readonly #history: History;
  readonly #maxLength: number;
  readonly #topics = new Map<string, { feeds: Set<Feed>; unwatch: () => void }>();
  /** A subscriber that publishes must not overtake the message that it is being given. */
  readonly #deliveries = new Fifo<() => void>();
  readonly #values = new Map<Entry, unknown>();
  readonly #rooms: Rooms;
  #sendAways: SendAways | undefined;
  #closed = false;

  constructor(history: History, { maxLength = 1024 * 1024, serializer }: HubOptions) {
    this.#history = history;
    this.#maxLength = maxLength;
    this.#rooms = new Rooms(history.board);
    this.serializer = serializer;
  }

  async publish(topic: string, value: unknown): Promise<string> {
    this.#check('publish', topic);
    const packed = this.#pack(value);
    if (byteLength(packed) > this.#maxLength) {
      throw new RxwireError(
        'UNENCODABLE',
        `A message of ${byteLength(packed)} bytes is over the limit of ${this.#maxLength}; maxLength sets this limit`,
      );
    }
    return this.#history.append(storedName(topic), packed);
  }

  subscribe(topic: string, options: { after?: string; last?: number } = {}): Observable<TopicEvent<unknown>> {
    checkValue('subscribe', 'topic', topic, NAME);
    checkOptions('subscribe', options, { after: rule("a topic event's id", isPosition), last: integer(0) });
    return this.#observe((sink) => this.follow(topic, { after: options.after, last: options.last }, sink));
  }

  presence(topic: string, options: { member?: Joining<unknown> } = {}): Observable<PresenceEvent> {
    checkValue('presence', 'topic', topic, NAME);
    checkOptions('presence', options, { member: OBJECT });
    if (options.member) checkOptions("presence's member", options.member, { id: required(TEXT), info: ANYTHING });
    return this.#rooms.enter(`\0who ${topic}`, options.member);
  }

  async sendAway(user: string, options: { reason: string; mayReturn?: boolean }): Promise<void> {
    checkValue('sendAway', 'user', user, NAME);
    checkOptions('sendAway', options, { reason: NAME, mayReturn: BOOLEAN });
    this.#check('sendAway', user);
    const { reason, mayReturn = true } = options;
    await this.#history.append(SEND_AWAYS, this.#pack({ user, reason, mayReturn }));
  }

  followSendAways(): SendAways {
    const notices = this.#observe((sink) => this.#follow(SEND_AWAYS, {}, sink));
    return (this.#sendAways ??= new SendAways(defer(() => (this.#closed ? EMPTY : notices))));
  }

  get closed(): boolean {
    return this.#closed;
  }

  /** An entry's value, decoded once for all who ask in this tick. */
  sharedValueOf(entry: Entry): unknown {
    if (this.#values.size === 0) queueMicrotask(() => this.#values.clear());
    if (!this.#values.has(entry)) this.#values.set(entry, unpack(entry.packed ?? '', this.serializer));
    return this.#values.get(entry);
  }

  follow(topic: string, start: FeedStart, sink: FeedSink): Following {
    this.#check('subscribe', topic);
    return this.#follow(storedName(topic), start, sink);
  }

  async close(): Promise<void> {
    if (this.#closed) return;
    this.#closed = true;
    // What has been published is delivered first.
    await Promise.resolve();
    const feeds = [...this.#topics.values()].flatMap((watched) => [...watched.feeds]);
    await Promise.all([...feeds.map((feed) => feed.end()), this.#rooms.close()]);
    await this.#history.close();
  }

  #pack(value: unknown): Data {
    return (this.serializer && pack(value, this.serializer)) ?? toJson(value);
  }

  #observe(follow: (sink: FeedSink) => Following): Observable<TopicEvent<unknown>> {
    return new Observable((subscriber) => {
      const valve = new Valve(() => {
        sink.wasHeld = true;
        resume();
      });
      const emit = (event: TopicEvent<unknown>) => deliverFrom(valve, () => subscriber.next(event));
      // A hub that closes can't wait for a hold, and what is left of the history is bounded.
      const isHeld = () => valve.holds > 0 && !this.#closed;
      const sink: FeedSink = {
        get room() {
          return isHeld() ? 0 : Infinity;
        },
        at: () => undefined,
        message: ({ id, packed = '' }) => {
          try {
            // A serializer's bytes may be views of what it was given, which is the history's.
            const own = typeof packed === 'string' ? packed : new Uint8Array(packed);
            emit({ type: 'message', id, value: unpack(own, this.serializer) });
          } catch (error) {
            subscriber.error(error);
          }
        },
        gap: (id) => emit({ type: 'gap', id }),
        end: (error) => (error ? subscriber.error(error) : subscriber.complete()),
      };
      const { stop, resume } = follow(sink);
      return () => void stop();
    });
  }

  #follow(topic: string, start: FeedStart, sink: FeedSink): Following {
    const feed = new Feed(this.#history, topic, start, sink);
    const watched = this.#topics.get(topic) ?? this.#watch(topic);
    watched.feeds.add(feed);
    feed.resume();
    const stop = () => {
      if (watched.feeds.delete(feed) && watched.feeds.size === 0) {
        this.#topics.delete(topic);
        watched.unwatch();
      }
      return feed.stop();
    };
    return { resume: () => feed.resume(), stop };
  }

  #watch(topic: string) {
    const feeds = new Set<Feed>();
    // A burst goes to one subscriber after another, which keeps each one's state in the CPU's cache.
    const burst: Entry[] = [];
    const deliver = () =>
      this.#inTurn(() => {
        const entries = burst.splice(0);
        for (const feed of feeds) for (const entry of entries) feed.published(entry);
      });
    const unwatch = this.#history.watch(topic, {
      published(entry) {
        if (burst.push(entry) === 1) queueMicrotask(deliver);
        else if (burst.length === MAX_BURST) deliver();
      },
      check(head) {
        for (const feed of feeds) feed.check(head);
      },
      failed(error) {
        for (const feed of [...feeds]) feed.sink.end(error);
      },
    });
    const watched = { feeds, unwatch };
    this.#topics.set(topic, watched);
    return watched;
  }

  #inTurn(delivery: () => void): void {
    const deliveries = this.#deliveries;
    deliveries.push(delivery);
    if (deliveries.length > 1) return;
    for (; deliveries.length > 0; deliveries.shift()) deliveries.peek()?.();
  }

  #check(caller: string, topic: string): void {
    checkValue(caller, 'topic', topic, NAME);
    if (this.#closed) throw new RxwireError('CLOSED', 'The hub is closed');
  }
}

interface Following {
  readonly resume: () => void;
  readonly stop: () => Promise<void> | undefined;
}
