import type { Observable } from 'rxjs';
import { LIMIT, integer } from '../../support/options';
import type { AsJson, Carriage, Carried } from '../as-json';
import type { PresenceEvent, TopicEvent } from '../protocol';
import { SERIALIZER, type Serializer } from '../values';

/** The options of every hub. */
export interface HubOptions {
  /** How many messages each topic keeps. Default 1000. */
  maxHistory?: number;
  /** The largest message, as it is stored, in bytes. Default 1 MiB. */
  maxLength?: number;
  /** Stores values in place of JSON. A gateway that serves its topics must have the same. */
  serializer?: Serializer;
}

/** Who joins a topic. `id` and `info` travel as JSON, and may have 1 KiB together. */
export interface Joining<Info> {
  id: string;
  info?: Info;
}

/** Publish and subscribe by topic, with ordered ids and bounded history. Only rxwire makes hubs. */
export interface Hub<T, How extends Carriage = 'json'> {
  /** Resolves with the message's id once it is in the history. */
  publish(topic: string, value: T): Promise<string>;
  /**
   * Each message after the id `after`, or else the `last` ones and those from now on, once and in order; or a `gap`
   * where some are gone. While it is held, messages wait in the history.
   */
  subscribe(topic: string, options?: { after?: string; last?: number }): Observable<TopicEvent<Carried<T, How>>>;
  /**
   * Who is in a topic, on any node: a snapshot, and then the changes. With `member`, the subscriber is there too
   * for as long as it subscribes. It fails with CLOSED when the hub closes.
   */
  presence<Info = unknown>(
    topic: string,
    options?: { member?: Joining<Info> },
  ): Observable<PresenceEvent<AsJson<Info>>>;
  /**
   * Ends a user's links to every gateway that has this hub, with SENT_AWAY and the reason. With `mayReturn: false`
   * the code is UNAUTHORIZED, after which a client does not reconnect. To keep a user out is for `authenticate`.
   */
  sendAway(user: string, options: { reason: string; mayReturn?: boolean }): Promise<void>;
  /** Completes the subscriptions, and frees what the hub holds. Gateway clients on its topics are disconnected, to go on elsewhere. */
  close(): Promise<void>;
}

export const HUB_RULES = { maxHistory: integer(1), maxLength: LIMIT, serializer: SERIALIZER };
export const DEFAULT_HISTORY = 1000;
