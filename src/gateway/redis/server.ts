import type { RedisClientOptions } from 'redis';
import { toError } from '../../errors';
import { after } from '../../support/time';
import { isPermanent, isReadOnly, redirectionOf, unavailable } from './failures';
import { RedisLink, type RedisClient } from './link';

export interface Listener {
  notice(text: string): void;
  /** Notices come from now on; earlier ones may have been missed. */
  listening(): void;
  refused(error: Error): void;
}

export interface ServerOptions {
  readonly timeoutMs: number;
  readonly onError: (error: Error) => void;
  readonly sharded: boolean;
  /** A command that only a primary accepts, or else a PING. */
  readonly probe: string[];
  /** This server may no longer be the one for its keys. */
  readonly onDoubt: () => void;
}

const MIN_CONNECT_MS = 10_000;

/** One Redis primary: a link for commands, and one for notices. */
export class RedisServer {
  readonly first: Promise<Error | undefined>;
  readonly #options: ServerOptions;
  readonly #commands: RedisLink;
  readonly #notices: RedisLink;
  readonly #wanted = new Map<string, Listener>();
  /** On the present link. A channel has one command under way at a time, since the library loses track of more. */
  #channels = new Map<string, 'joined' | Promise<void>>();

  constructor(settings: RedisClientOptions, options: ServerOptions) {
    const { timeoutMs } = options;
    const onError = (error: Error) => {
      options.onError(error);
      options.onDoubt();
    };
    // Connecting may include fetching credentials.
    const connectMs = Math.max(timeoutMs, MIN_CONNECT_MS);
    let commandLinks = 0;
    this.#options = options;
    this.#commands = new RedisLink({
      settings,
      timeoutMs,
      connectMs,
      onError,
      // The address may lead to another server now, and notices must come from the one that takes the commands.
      onReady: () => commandLinks++ > 0 && this.#notices.replace(),
      probe: () => this.send(options.probe),
    });
    this.#notices = new RedisLink({
      settings,
      timeoutMs,
      connectMs,
      onError,
      onReady: (client) => this.#listenAnew(client),
      probe: () => this.#notices.run((client) => client.ping()),
    });
    this.first = Promise.all([this.#commands.first, this.#notices.first]).then(([one, other]) => one ?? other);
  }

  /** Rejects with HUB_UNAVAILABLE where trying again later may help, and with a redirection as it is. */
  async send<Reply>(command: string[], asking = false): Promise<Reply> {
    const before = this.#commands.client;
    try {
      return await this.#commands.run((client) => {
        if (asking) client.sendCommand(['ASKING']).catch(() => undefined);
        return client.sendCommand<Reply>(command);
      });
    } catch (thrown) {
      const error = toError(thrown);
      if (isPermanent(error) || redirectionOf(error)) throw error;
      if (before?.isReady && before === this.#commands.client) {
        if (isReadOnly(error)) this.#commands.replace(error);
        else this.#options.onError(error);
      }
      throw unavailable(error);
    }
  }

  /** Resolves once Redis has answered, or the link is down. So does `unlisten`. */
  listen(channel: string, listener: Listener): Promise<void> {
    this.#wanted.set(channel, listener);
    if (this.#channels.get(channel) === 'joined') listener.listening();
    return this.#reconcile(channel);
  }

  unlisten(channel: string): Promise<void> {
    this.#wanted.delete(channel);
    return this.#reconcile(channel);
  }

  /** For channels that have moved away: Redis has ended them, and the library mistakes that for a reply. */
  abandon(channels: readonly string[]): void {
    for (const channel of channels) this.#wanted.delete(channel);
    this.#notices.replace();
  }

  async close(graceMs = Infinity): Promise<void> {
    const deadline = after(graceMs, () => this.#commands.close());
    this.#notices.close();
    // Commands are answered in order, so after this one every publish has been.
    await this.send(['PING']).catch(() => undefined);
    deadline.cancel();
    this.#commands.close();
  }

  #listenAnew(client: RedisClient): void {
    this.#channels = new Map();
    client.on('sharded-channel-moved', () => {
      this.#options.onDoubt();
      this.#notices.replace();
    });
    for (const channel of this.#wanted.keys()) void this.#reconcile(channel);
  }

  /** Has the subscription follow what is wanted, however often that changes meanwhile. */
  #reconcile(channel: string): Promise<void> {
    const { client } = this.#notices;
    const channels = this.#channels;
    const state = channels.get(channel);
    if (typeof state === 'object') return state;
    const joins = state === undefined;
    if (!client || joins !== this.#wanted.has(channel)) return Promise.resolve();
    const done = this.#notices
      .run(() => this.#change(client, channel, joins))
      .then(
        () => {
          if (joins) channels.set(channel, 'joined');
          else channels.delete(channel);
          if (client !== this.#notices.client) return;
          if (joins) this.#wanted.get(channel)?.listening();
          return this.#reconcile(channel);
        },
        (thrown: unknown) => {
          const error = toError(thrown);
          channels.delete(channel);
          if (client !== this.#notices.client) return;
          if (joins && isPermanent(error)) this.#wanted.get(channel)?.refused(error);
          else if (!redirectionOf(error)) this.#notices.replace(error);
          else {
            this.#options.onDoubt();
            this.#notices.replace();
          }
        },
      );
    channels.set(channel, done);
    return done;
  }

  #change(client: RedisClient, channel: string, joins: boolean): Promise<void> {
    const { sharded } = this.#options;
    if (!joins) return sharded ? client.sUnsubscribe(channel) : client.unsubscribe(channel);
    const listener = (text: string) => {
      this.#notices.heard();
      this.#wanted.get(channel)?.notice(text);
    };
    return sharded ? client.sSubscribe(channel, listener) : client.subscribe(channel, listener);
  }
}
