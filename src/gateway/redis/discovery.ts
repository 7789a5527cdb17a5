// Which server has which key: the one that was named, the one that Sentinel names, or the one with the key's slot.
import type { RedisClientOptions } from 'redis';
import { CHECKSUMS } from '../../bytes/checksums';
import { toBytes } from '../../bytes/data';
import { formatAddress, unbracket } from '../../contracts/format-address';
import { show } from '../../errors';
import { RedisLink } from './link';

export interface Layout {
  /** The URLs of the primaries. */
  readonly urls: readonly string[];
  urlOf(key: string): string | undefined;
}

export interface Discovery {
  /** Whether the layout can change. */
  readonly polls: boolean;
  layout(): Promise<Layout>;
  /** The next answer should come from someone else. */
  doubt(): void;
  close(): void;
}

export interface Asking {
  readonly settings: RedisClientOptions;
  readonly timeoutMs: number;
}

const MAX_ANSWER_MS = 2000;
const SLOTS = 16_384;

const only = (url: string): Layout => ({ urls: [url], urlOf: () => url });

/** `like` with another address. A node that doesn't know its own host gives none. */
export function urlAt(like: string, host: string | null, port: number | string): string {
  const url = new URL(like);
  url.host = formatAddress({
    host: host && host !== '?' ? host : unbracket(url.hostname),
    port: Number(port),
  });
  return url.href;
}

export function oneServer(url: string): Discovery {
  return { polls: false, layout: () => Promise.resolve(only(url)), doubt: () => undefined, close: () => undefined };
}

/** `like` has the scheme of the primary's URL. */
export function bySentinel(name: string, urls: readonly string[], like: string, asking: Asking): Discovery {
  return new Informants(urls, asking, ['SENTINEL', 'GET-MASTER-ADDR-BY-NAME', name], (reply) => {
    if (!reply) throw new Error(`Sentinel knows no primary named ${show(name)}`);
    return only(urlAt(like, ...(reply as [string, string])));
  });
}

export function byCluster(urls: readonly string[], asking: Asking): Discovery {
  const crc = CHECKSUMS['crc-16/xmodem']().compute;
  const slotOf = (key: string) => crc(toBytes(/^[^{]*\{([^}]+)\}/.exec(key)?.[1] ?? key)) % SLOTS;
  const informants: Informants = new Informants(urls, asking, ['CLUSTER', 'SLOTS'], (reply, asked) => {
    const ranges = (reply as [number, number, ...[string | null, number][]][]).map(([from, to, ...nodes]) => ({
      from,
      to,
      nodes: nodes.map(([host, port]) => urlAt(asked, host, port)),
    }));
    if (ranges.length === 0) throw new Error('the cluster has no slots');
    informants.others = ranges.flatMap(({ nodes }) => nodes);
    const owners = new Array<string | undefined>(SLOTS).fill(undefined);
    for (const { from, to, nodes } of ranges) owners.fill(nodes[0], from, to + 1);
    return { urls: [...new Set(ranges.map(({ nodes }) => nodes[0]))], urlOf: (key) => owners[slotOf(key)] };
  });
  return informants;
}

/** Asks one of several servers, and stays with it for as long as it answers. */
class Informants implements Discovery {
  readonly polls = true;
  /** Those that it has learned of, beside those that it was given. */
  others: readonly string[] = [];
  readonly #given: readonly string[];
  readonly #asking: Asking;
  readonly #question: string[];
  readonly #read: (reply: unknown, asked: string) => Layout;
  #current: { url: string; link: RedisLink } | undefined;
  #last: { reply: string; layout: Layout } | undefined;
  #turn = 0;
  #closed = false;

  constructor(
    given: readonly string[],
    asking: Asking,
    question: string[],
    read: (reply: unknown, asked: string) => Layout,
  ) {
    this.#given = given;
    this.#asking = asking;
    this.#question = question;
    this.#read = read;
  }

  /** Gives the same object while nothing has changed. */
  async layout(): Promise<Layout> {
    const urls = [...new Set([...this.#given, ...this.others])];
    let failure: unknown = new Error('the hub is closed');
    for (let left = urls.length; left > 0 && !this.#closed; left--) {
      const { url, link } = (this.#current ??= this.#dial(urls[this.#turn++ % urls.length]));
      try {
        const error = await link.first;
        if (error) throw error;
        const answer = await link.run((client) => client.sendCommand(this.#question));
        const reply = JSON.stringify(answer);
        if (reply !== this.#last?.reply) this.#last = { reply, layout: this.#read(answer, url) };
        return this.#last.layout;
      } catch (error) {
        failure = error;
        this.doubt();
      }
    }
    throw failure;
  }

  doubt(): void {
    this.#current?.link.close();
    this.#current = undefined;
  }

  close(): void {
    this.#closed = true;
    this.doubt();
  }

  #dial(url: string): { url: string; link: RedisLink } {
    const link = new RedisLink({
      settings: { ...this.#asking.settings, url },
      timeoutMs: Math.min(this.#asking.timeoutMs, MAX_ANSWER_MS),
      onError: () => undefined,
      probe: () => Promise.resolve(),
    });
    return { url, link };
  }
}
