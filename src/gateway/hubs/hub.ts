import { Observable } from 'rxjs';
import { byteLength } from '../../bytes/data';
import { stringifyJson } from '../../bytes/json-text';
import { RxwireError } from '../../errors';
import { Fifo } from '../../support/fifo';
import { LIMIT, checkOptions, checkValue, integer, required, rule } from '../../support/options';
import { Valve, deliverFrom } from '../../support/origin';
import type { AsJson } from '../as-json';
import { isPosition, type TopicEvent } from '../protocol';
import { Feed, type FeedSink } from './feed';
import type { Entry, History } from './history';

/** The options of every hub. */
export interface HubOptions {
  /** How many messages each topic keeps. Default 1000. */
  maxHistory?: number;
  /** The largest message, as JSON, in bytes. Default 1 MiB. */
  maxLength?: number;
}

/** Publish and subscribe by topic, with ordered ids and bounded history. Values travel as JSON. Only rxwire makes hubs. */
export interface Hub<T> {
  /** Resolves with the message's id once it is in the history. */
  publish(topic: string, value: T): Promise<string>;
  /** Each message after the id `after`, or from now on, once and in order; or a `gap` where some are gone. While it is held, messages wait in the history. */
  subscribe(topic: string, options?: { after?: string }): Observable<TopicEvent<AsJson<T>>>;
  /** Completes the subscriptions, and frees what the hub holds. Gateway clients on its topics are disconnected, to go on elsewhere. */
  close(): Promise<void>;
}

export const HUB_RULES = { maxHistory: integer(1), maxLength: LIMIT };
export const DEFAULT_HISTORY = 1000;
const MAX_BURST = 64;
const TOPIC = required(
  rule(
    'a string of 1 to 1024 characters',
    (value) => typeof value === 'string' && value.length > 0 && value.length <= 1024 && value.isWellFormed(),
  ),
);

/** A hub on any history. */
export class HistoryHub<T> implements Hub<T> {
  readonly #history: History;
  readonly #maxLength: number;
  readonly #topics = new Map<string, { feeds: Set<Feed>; unwatch: () => void }>();
  /** A subscriber that publishes must not overtake the message that it is being given. */
  readonly #deliveries = new Fifo<() => void>();
  #closed = false;

  constructor(history: History, { maxLength = 1024 * 1024 }: HubOptions) {
    this.#history = history;
    this.#maxLength = maxLength;
  }

  async publish(topic: string, value: T): Promise<string> {
    this.#check('publish', topic);
    const json = stringifyJson(value);
    if (byteLength(json) > this.#maxLength) {
      throw new RxwireError(
        'UNENCODABLE',
        `A message of ${byteLength(json)} bytes is over the limit of ${this.#maxLength}; maxLength sets this limit`,
      );
    }
    return this.#history.append(topic, json);
  }

  subscribe(topic: string, options: { after?: string } = {}): Observable<TopicEvent<AsJson<T>>> {
    checkValue('subscribe', 'topic', topic, TOPIC);
    checkOptions('subscribe', options, { after: rule("a topic event's id", isPosition) });
    return new Observable((subscriber) => {
      const valve = new Valve(() => {
        sink.wasHeld = true;
        resume();
      });
      const emit = (event: TopicEvent<AsJson<T>>) => deliverFrom(valve, () => subscriber.next(event));
      // A hub that closes can't wait for a hold, and what is left of the history is bounded.
      const isHeld = () => valve.holds > 0 && !this.#closed;
      const sink: FeedSink = {
        get room() {
          return isHeld() ? 0 : Infinity;
        },
        at: () => undefined,
        message: ({ id, json = '' }) => emit({ type: 'message', id, value: JSON.parse(json) as AsJson<T> }),
        gap: (id) => emit({ type: 'gap', id }),
        end: (error) => (error ? subscriber.error(error) : subscriber.complete()),
      };
      const { stop, resume } = this.follow(topic, options.after, sink);
      return stop;
    });
  }

  get closed(): boolean {
    return this.#closed;
  }

  follow(topic: string, after: string | undefined, sink: FeedSink): { resume: () => void; stop: () => void } {
    this.#check('subscribe', topic);
    const feed = new Feed(this.#history, topic, after, sink);
    const watched = this.#topics.get(topic) ?? this.#watch(topic);
    watched.feeds.add(feed);
    feed.resume();
    const stop = () => {
      feed.stop();
      if (!watched.feeds.delete(feed) || watched.feeds.size > 0) return;
      this.#topics.delete(topic);
      watched.unwatch();
    };
    return { resume: () => feed.resume(), stop };
  }

  async close(): Promise<void> {
    if (this.#closed) return;
    this.#closed = true;
    // What has been published is delivered first.
    await Promise.resolve();
    const feeds = [...this.#topics.values()].flatMap((watched) => [...watched.feeds]);
    await Promise.all(feeds.map((feed) => feed.end()));
    await this.#history.close();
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
    checkValue(caller, 'topic', topic, TOPIC);
    if (this.#closed) throw new RxwireError('CLOSED', 'The hub is closed');
  }
}
