import type { Session } from '../contracts/events';
import { RxwireError } from '../errors';
import { LinkedMap } from '../support/linked-map';
import { DURATION, LIMIT, SESSION, checkValue } from '../support/options';
import { after, type Timer } from '../support/time';
import { checkClientOptions } from './client';
import { SessionClient } from './session-client';
import type { Client, ClientOptions } from './types';

/** Options of {@link createPool}: its own, and those of each client in it. */
export interface PoolOptions<In, Out> extends ClientOptions<In, Out> {
  /** How many links there may be. Default 10. */
  maxSize?: number;
  /** How long `use` waits for a free link, before POOL_TIMEOUT. Default 30 s. */
  waitTimeoutMs?: number;
  /** How many calls may wait; beyond that they fail with QUEUE_FULL. Default 10,000. */
  maxWaiting?: number;
  /** A link that goes unused this long is closed. Default 60 s. */
  idleTimeoutMs?: number;
}

/** Links that are dialled when needed, and used by one caller at a time. */
export interface Pool<In, Out> {
  readonly stats: { readonly size: number; readonly idle: number; readonly waiting: number };
  /** Lends a client until `work` has settled. If `work` fails, or leaves a reply owed, the link's state is unknown, so it is replaced. */
  use<R>(work: (client: Client<In, Out>) => R | PromiseLike<R>): Promise<R>;
  /** Fails the calls that wait, lets the running ones end, and closes every link. */
  close(): Promise<void>;
}

/**
 * A pool of clients on one connector. Links that die or idle are evicted. A link that the peer closes just as it is lent
 * fails that use with CLOSED, since only the caller knows whether a request is safe to repeat.
 *
 * @example
 * ```ts
 * const pool = createPool(connectTcp({ port: 7000 }).pipe(lines()), { maxSize: 4 });
 * const reply = await pool.use((client) => client.request('PING'));
 * ```
 */
export function createPool<In, Out>(connector: Session<In, Out>, options: PoolOptions<In, Out> = {}): Pool<In, Out> {
  checkValue('createPool', 'connector', connector, SESSION);
  checkClientOptions('createPool', options, {
    maxSize: LIMIT,
    waitTimeoutMs: DURATION,
    maxWaiting: LIMIT,
    idleTimeoutMs: DURATION,
  });
  const { maxSize = 10, waitTimeoutMs = 30_000, maxWaiting = 10_000, idleTimeoutMs = 60_000 } = options;
  const all = new Set<SessionClient<In, Out>>();
  /** Closing gracefully, oldest first. Their places are free, but there are never more of them than places. */
  const retired = new Set<SessionClient<In, Out>>();
  const idle = new Map<SessionClient<In, Out>, Timer>();
  const waiting = new LinkedMap<(outcome: SessionClient<In, Out> | RxwireError) => void>();
  let closing = false;

  function takeIdle(client: SessionClient<In, Out>): SessionClient<In, Out> {
    idle.get(client)?.cancel();
    idle.delete(client);
    return client;
  }

  function available(): SessionClient<In, Out> | undefined {
    // The last used first, so that spare links do go idle.
    for (const client of [...idle.keys()].reverse()) {
      if (takeIdle(client).state !== 'closed') return client;
    }
    if (all.size >= maxSize) return undefined;
    const client = new SessionClient(connector, options);
    all.add(client);
    void client.closed.then(() => {
      all.delete(takeIdle(client));
      retired.delete(client);
      serveWaiting();
    });
    return client;
  }

  function retire(client: SessionClient<In, Out>): void {
    if (!all.delete(takeIdle(client))) return;
    retired.add(client);
    void client.close();
    const [oldest] = retired;
    const unwanted = client.hung ? client : retired.size > maxSize ? oldest : undefined;
    if (unwanted && retired.delete(unwanted)) unwanted.abort();
  }

  function serveWaiting(): void {
    while (waiting.oldest) {
      const answer = waiting.oldest.key;
      const client = available();
      if (!client) return;
      answer(client);
    }
  }

  function acquire(): Promise<SessionClient<In, Out>> {
    return new Promise((resolve, reject) => {
      if (closing) throw new RxwireError('CLOSED', 'The pool is closed');
      if (waiting.size >= maxWaiting)
        throw new RxwireError('QUEUE_FULL', `${maxWaiting} calls are waiting for a link; maxWaiting sets this limit`);
      const answer = (outcome: SessionClient<In, Out> | RxwireError) => {
        timer.cancel();
        waiting.delete(answer);
        if (outcome instanceof RxwireError) reject(outcome);
        else resolve(outcome);
      };
      const timer = after(waitTimeoutMs, () =>
        answer(
          new RxwireError(
            'POOL_TIMEOUT',
            `All ${maxSize} links were busy for ${waitTimeoutMs} ms; maxSize and waitTimeoutMs set these limits`,
          ),
        ),
      );
      waiting.set(answer);
      serveWaiting();
    });
  }

  return {
    get stats() {
      return { size: all.size, idle: idle.size, waiting: waiting.size };
    },
    async use(work) {
      const client = await acquire();
      let reusable = false;
      try {
        const result = await work(client);
        reusable = !closing && client.state !== 'closed' && !client.hung && !client.busy;
        return result;
      } finally {
        if (reusable)
          idle.set(
            client,
            after(idleTimeoutMs, () => retire(client)),
          );
        else retire(client);
        serveWaiting();
      }
    },
    async close() {
      closing = true;
      for (const answer of waiting.keys()) answer(new RxwireError('CLOSED', 'The pool was closed'));
      for (const client of [...idle.keys()]) retire(client);
      await Promise.all([...all, ...retired].map(({ closed }) => closed));
    },
  };
}
