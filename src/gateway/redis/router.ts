import type { RedisClientOptions } from 'redis';
import { toError } from '../../errors';
import { SchedulerTimer } from '../../support/time';
import { urlAt, type Discovery, type Layout } from './discovery';
import { redirectionOf, unavailable } from './failures';
import { RedisServer, type Listener, type ServerOptions } from './server';

const POLL_MS = 1000;
/** How soon the layout is asked for after a failure or a redirection. */
const DOUBT_MS = 50;
/** A server that is no longer a primary may be frozen, and what waits for it keeps its keys from the new one. */
const RETIREMENT_MS = 500;
const MAX_REDIRECTIONS = 5;

interface Flight {
  readonly url: string;
  count: number;
  readonly waiters: (() => void)[];
}

/** Takes each command and each channel to the server that has its key, as that changes. */
export class RedisRouter {
  readonly #discovery: Discovery;
  readonly #settings: RedisClientOptions;
  readonly #options: ServerOptions;
  readonly #servers = new Map<string, RedisServer>();
  readonly #channels = new Map<string, { listener: Listener; url: string | undefined }>();
  /** The publishes that are under way, by key. */
  readonly #flights = new Map<string, Flight>();
  readonly #timer = new SchedulerTimer(() => void this.#poll());
  #layout: Layout | undefined;
  #inDoubt = false;
  #closed = false;

  constructor(discovery: Discovery, settings: RedisClientOptions, options: Omit<ServerOptions, 'onDoubt'>) {
    this.#discovery = discovery;
    this.#settings = settings;
    this.#options = { ...options, onDoubt: () => this.#doubt() };
  }

  /** A cluster that lacks one of its primaries is still of use. */
  async connect(): Promise<void> {
    this.#adopt(await this.#discovery.layout());
    const failures = await Promise.all(Array.from(this.#servers.values(), ({ first }) => first));
    if (failures[0] && !failures.includes(undefined)) throw failures[0];
    if (this.#discovery.polls) this.#timer.start(POLL_MS);
  }

  async send<Reply>(key: string, command: string[]): Promise<Reply> {
    return this.#follow<Reply>(this.#urlOf(key), command, undefined);
  }

  /** For a command that publishes on the key's channel. Those of one key keep their order. */
  async publish<Reply>(key: string, command: string[]): Promise<Reply> {
    // Commands that are being redirected must not be overtaken by later ones that know the new way.
    for (let earlier; (earlier = this.#flights.get(key)) && earlier.url !== this.#urlOf(key);) {
      const { waiters } = earlier;
      await new Promise<void>((resolve) => waiters.push(resolve));
    }
    const url = this.#urlOf(key);
    const flight = this.#flights.get(key) ?? { url, count: 0, waiters: [] };
    this.#flights.set(key, flight);
    flight.count++;
    try {
      return await this.#follow<Reply>(url, command, key);
    } finally {
      if (--flight.count === 0) {
        this.#flights.delete(key);
        for (const resume of flight.waiters) resume();
      }
    }
  }

  /** A channel has one listener at a time. */
  listen(channel: string, listener: Listener): void {
    const url = this.#layout?.urlOf(channel);
    this.#channels.set(channel, { listener, url });
    if (url !== undefined) void this.#servers.get(url)?.listen(channel, listener);
  }

  async unlisten(channel: string): Promise<void> {
    const url = this.#channels.get(channel)?.url;
    this.#channels.delete(channel);
    if (url !== undefined) await this.#servers.get(url)?.unlisten(channel);
  }

  /** Rejects if Redis refuses the subscription. */
  async tryListening(channel: string): Promise<void> {
    let refusal: Error | undefined;
    const listener = {
      notice: () => undefined,
      listening: () => undefined,
      refused: (error: Error) => (refusal = error),
    };
    await this.#servers.get(this.#urlOf(channel))?.listen(channel, listener);
    await this.#servers.get(this.#urlOf(channel))?.unlisten(channel);
    if (refusal) throw refusal;
  }

  async close(): Promise<void> {
    this.#closed = true;
    this.#timer.dispose();
    this.#discovery.close();
    await Promise.all(Array.from(this.#servers.values(), (server) => server.close()));
  }

  #urlOf(key: string): string {
    const url = this.#layout?.urlOf(key);
    if (url === undefined) throw unavailable(new Error('no server of the cluster has the slot of this topic'));
    return url;
  }

  async #follow<Reply>(first: string, command: string[], channel: string | undefined): Promise<Reply> {
    let [url, asking] = [first, false];
    for (let hops = 0; ; hops++) {
      try {
        const server = this.#serverAt(url);
        if (this.#options.sharded) await server.first;
        const reply = await server.send<Reply>(command, asking);
        // Until a slot has moved, its keys may be on the new server while its subscribers are on the old.
        if (asking && channel !== undefined)
          this.#servers
            .get(first)
            ?.send(['SPUBLISH', channel, ''])
            .catch(() => undefined);
        return reply;
      } catch (error) {
        const next = this.#options.sharded ? redirectionOf(toError(error)) : undefined;
        if (!next) throw error;
        if (!next.asking) this.#doubt();
        if (hops === MAX_REDIRECTIONS) throw unavailable(error);
        [url, asking] = [urlAt(url, next.host, next.port), next.asking];
      }
    }
  }

  #serverAt(url: string): RedisServer {
    const known = this.#servers.get(url);
    if (known) return known;
    if (this.#closed) throw unavailable(new Error('the hub is closed'));
    const server = new RedisServer({ ...this.#settings, url }, this.#options);
    this.#servers.set(url, server);
    return server;
  }

  #doubt(): void {
    if (this.#inDoubt || !this.#discovery.polls) return;
    this.#inDoubt = true;
    if (this.#timer.running) this.#timer.start(DOUBT_MS);
  }

  async #poll(): Promise<void> {
    const doubted = this.#inDoubt;
    this.#inDoubt = false;
    try {
      const layout = await this.#discovery.layout();
      if (layout !== this.#layout) this.#adopt(layout);
      // An informant that is cut off from the others would go on naming a dead primary.
      else if (doubted) this.#discovery.doubt();
    } catch (error) {
      if (!this.#closed) this.#options.onError(unavailable(error));
    }
    this.#timer.start(doubted ? POLL_MS / 4 : POLL_MS);
  }

  #adopt(layout: Layout): void {
    if (this.#closed) return;
    this.#layout = layout;
    for (const url of layout.urls) this.#serverAt(url);
    const moved = [...this.#channels].filter(([channel, { url }]) => url !== layout.urlOf(channel));
    for (const [url, server] of this.#servers) {
      const lost = moved.filter(([, was]) => was.url === url).map(([channel]) => channel);
      if (!layout.urls.includes(url)) {
        this.#servers.delete(url);
        void server.close(RETIREMENT_MS);
      } else if (lost.length > 0) server.abandon(lost);
    }
    for (const [channel, { listener }] of moved) this.listen(channel, listener);
  }
}
