import { Subscription } from 'rxjs';
import type { Channel } from '../contracts/channel';
import type { Session, SessionEvent } from '../contracts/events';
import { SIGNAL } from '../contracts/session-options';
import { RxwireError, printError, toError, type CodedError } from '../errors';
import { follow } from '../pipeline/follow';
import { atomically, countDropped, factsOf } from '../session/control';
import { LinkedMap } from '../support/linked-map';
import { onAbort } from '../support/on-abort';
import {
  BOOLEAN,
  DURATION,
  FUNCTION,
  LIMIT,
  OBJECT,
  SESSION,
  checkOptions,
  checkValue,
  integer,
  required,
  type Rule,
} from '../support/options';
import { after } from '../support/time';
import { IdMatcher, OrderMatcher, type IdMatching, type ReplyMatcher } from './reply-matcher';

/** Options of {@link createClient}. */
export interface ClientOptions<In, Out> {
  /** Matches replies by id. Without it they are matched by order, and the peer must answer every request. */
  byId?: IdMatching<In, Out>;
  /** How long a request may take, waiting included. Default 30 s. */
  timeoutMs?: number;
  /** How many requests may be unanswered on the link. Default 1024. */
  maxInFlight?: number;
  /** How many more may wait, for a place or for a link; beyond that they fail with QUEUE_FULL. Default 10,000. */
  maxQueued?: number;
  /** Runs first on each link, while other requests wait. If it fails, the link is aborted with its error. */
  handshake?: (request: (message: Out) => Promise<In>, channel: Channel<Out>) => unknown;
  /** Tells the messages that answer no request, such as a greeting. */
  isNotification?: (message: In) => boolean;
  /** Gets the messages that answer no request. Without it, they are counted as dropped. */
  onNotification?: (message: In) => void;
}

/** Options of one request. */
export interface RequestOptions {
  timeoutMs?: number;
  /** Aborting it rejects the request with the signal's reason. */
  signal?: AbortSignal;
  /** Allows sending it again on the next link, if this one drops before the reply. Default false. */
  resend?: boolean;
}

/** Requests and replies over a session. */
export interface Client<In, Out> {
  /** `'connecting'` until a link is open and its handshake done, and again between links. */
  readonly state: 'connecting' | 'up' | 'closed';
  /** Resolves when the session has ended for good, with its error if it had one. */
  readonly closed: Promise<CodedError | undefined>;
  request(message: Out, options?: RequestOptions): Promise<In>;
  /** Takes no more requests, lets the pending ones end, and closes the session. */
  close(): Promise<void>;
}

export function checkClientOptions<In, Out>(
  caller: string,
  options: ClientOptions<In, Out>,
  more: Record<string, Rule> = {},
): void {
  const hooks = { handshake: FUNCTION, isNotification: FUNCTION, onNotification: FUNCTION };
  checkOptions(caller, options, {
    byId: OBJECT,
    timeoutMs: DURATION,
    maxInFlight: LIMIT,
    maxQueued: LIMIT,
    ...hooks,
    ...more,
  });
  if (options.byId)
    checkOptions(`${caller}'s byId`, options.byId, {
      tag: required(FUNCTION),
      idOf: required(FUNCTION),
      maxId: integer(1),
    });
}

const REQUEST_RULES = { timeoutMs: DURATION, signal: SIGNAL, resend: BOOLEAN };

/**
 * Subscribes to a session and makes requests on it. Every request ends: with its own reply, or with an error.
 * Put `reconnect` in the session's pipeline, and requests wait for the next link.
 *
 * @example
 * ```ts
 * const client = createClient(connectTcp({ port: 7000 }).pipe(lines()));
 * console.log(await client.request('PING'));
 * await client.close();
 * ```
 */
export function createClient<In, Out>(
  session: Session<In, Out>,
  options: ClientOptions<In, Out> = {},
): Client<In, Out> {
  checkValue('createClient', 'session', session, SESSION);
  checkClientOptions('createClient', options);
  return new SessionClient(session, options);
}

interface Pending<In, Out> {
  readonly message: Out;
  readonly resend: boolean;
  /** The first call counts. */
  settle(outcome: { reply: In } | { error: unknown }): void;
}

interface Line<In, Out> {
  readonly channel: Channel<Out>;
  readonly matcher: ReplyMatcher<In, Out, Pending<In, Out>>;
  readonly inFlight: Set<Pending<In, Out>>;
  readonly handshakeQueue: LinkedMap<Pending<In, Out>>;
  ready: boolean;
  /** Whether a request has been given up waiting for its peer, and nothing has come since. */
  silent: boolean;
}

export class SessionClient<In, Out> implements Client<In, Out> {
  readonly closed: Promise<Error | undefined>;
  readonly #options: ClientOptions<In, Out>;
  readonly #lifetime = new Subscription();
  readonly #queue = new LinkedMap<Pending<In, Out>>();
  #line: Line<In, Out> | undefined;
  #channel: Channel<Out> | undefined;
  #lastError: Error | undefined;
  #closing = false;
  #sending = false;

  constructor(session: Session<In, Out>, options: ClientOptions<In, Out>) {
    this.#options = options;
    this.closed = new Promise((resolve) => this.#lifetime.add(() => resolve(this.#lastError)));
    const error = (thrown: unknown) => {
      this.#lastError = toError(thrown);
      this.#finish();
    };
    follow(session, { event: (event) => this.#receive(event), error, complete: () => this.#finish() }, this.#lifetime);
  }

  get state(): Client<In, Out>['state'] {
    if (this.#lifetime.closed) return 'closed';
    return this.#line?.ready ? 'up' : 'connecting';
  }

  /** Whether the link still owes the reply to a request that has been given up. */
  get hung(): boolean {
    const line = this.#line;
    return line !== undefined && (line.silent || line.matcher.size > line.inFlight.size);
  }

  /** Whether a request is still waiting. */
  get busy(): boolean {
    return this.#queue.size > 0 || !!this.#line?.inFlight.size;
  }

  /** Fails what is pending, and frees the link at once. */
  abort(): void {
    this.#closing = true;
    this.#channel?.abort();
    this.#finish();
  }

  async request(message: Out, options: RequestOptions = {}): Promise<In> {
    checkOptions('request', options, REQUEST_RULES);
    const { maxQueued = 10_000 } = this.#options;
    if (this.#closing || this.#lifetime.closed)
      throw (this.#closing ? undefined : this.#lastError) ?? new RxwireError('CLOSED', 'The client is closed');
    if (this.#queue.size >= maxQueued)
      throw new RxwireError('QUEUE_FULL', `${maxQueued} requests are waiting to be sent; maxQueued sets this limit`);
    return this.#submit(message, options, this.#queue);
  }

  async close(): Promise<void> {
    this.#closing = true;
    this.#advance();
    await this.closed;
  }

  #submit(message: Out, options: RequestOptions, queue: LinkedMap<Pending<In, Out>>): Promise<In> {
    const { signal, resend = false, timeoutMs = this.#options.timeoutMs ?? 30_000 } = options;
    return new Promise((resolve, reject) => {
      signal?.throwIfAborted();
      const pending: Pending<In, Out> = {
        message,
        resend,
        settle: (outcome) => {
          timer.cancel();
          stopWatching();
          queue.delete(pending);
          this.#queue.delete(pending);
          if (this.#line?.inFlight.delete(pending) && 'error' in outcome) this.#line.matcher.giveUp(pending);
          if ('reply' in outcome) resolve(outcome.reply);
          else reject(toError(outcome.error));
          this.#advance();
        },
      };
      const giveUp = (error: unknown) => {
        const line = this.#line;
        if (line && (line.inFlight.has(pending) || !line.ready)) line.silent = true;
        pending.settle({ error });
      };
      const stopWatching = onAbort(signal, () => giveUp(signal?.reason));
      const timer = after(timeoutMs, () => {
        const problem = `${this.#line?.inFlight.has(pending) ? 'No reply came' : 'The request could not be sent'} in ${timeoutMs} ms`;
        giveUp(new RxwireError('REQUEST_TIMEOUT', `${problem}; timeoutMs sets this limit`, { cause: this.#lastError }));
      });

      queue.set(pending);
      this.#advance();
    });
  }

  #receive(event: SessionEvent<In, Out>): void {
    this.#channel = event.channel;
    try {
      if (event.type === 'messageReceived') this.#match(event.message, event.channel);
      // A reply that a decoder has skipped would shift all those behind it.
      else if (event.type === 'exceptionCaught' && !this.#options.byId && this.#line?.matcher.size) throw event.error;
      else if (event.type === 'opened') this.#open(event.channel);
      else if (event.type === 'closed') {
        this.#lastError = event.error;
        this.#channel = undefined;
        this.#drop();
      }
    } catch (error) {
      event.channel.abort(toError(error));
    }
    this.#advance();
  }

  #open(channel: Channel<Out>): void {
    const { byId, maxInFlight = 1024, handshake } = this.#options;
    type Request = Pending<In, Out>;
    const matcher = byId
      ? new IdMatcher<In, Out, Request>(byId, maxInFlight)
      : new OrderMatcher<In, Out, Request>(maxInFlight);
    const line: Line<In, Out> = {
      channel,
      matcher,
      inFlight: new Set(),
      handshakeQueue: new LinkedMap(),
      ready: !handshake,
      silent: false,
    };
    this.#line = line;
    this.#lastError = undefined;
    if (!handshake) return;
    const request = (message: Out) =>
      this.#line === line
        ? this.#submit(message, {}, line.handshakeQueue)
        : Promise.reject(new RxwireError('CLOSED', 'The link has dropped'));
    Promise.resolve(handshake(request, channel)).then(
      () => {
        line.ready = true;
        this.#advance();
      },
      (error: unknown) => channel.abort(toError(error)),
    );
  }

  #match(message: In, channel: Channel<Out>): void {
    const { isNotification, onNotification } = this.#options;
    if (this.#line) this.#line.silent = false;
    const pending = isNotification?.(message) ? undefined : this.#line?.matcher.take(message);
    if (pending) pending.settle({ reply: message });
    else if (pending === null || !onNotification) countDropped(channel);
    else {
      try {
        onNotification(message);
      } catch (error) {
        printError(error);
      }
    }
  }

  /** Sends what can be sent, and closes if that is due. */
  #advance(): void {
    if (this.#sending) return;
    const line = this.#line;
    if (line) {
      this.#sending = true;
      this.#send(line);
      this.#sending = false;
      if (line.matcher.full && line.inFlight.size === 0) {
        line.channel.abort(
          new RxwireError(
            'REQUEST_TIMEOUT',
            `The peer still owes replies to ${line.matcher.size} requests that were given up`,
          ),
        );
      }
    }
    if (!this.#closing || this.#queue.size > 0 || this.#line?.inFlight.size) return;
    if (this.#channel) this.#channel.close();
    else this.#lifetime.unsubscribe();
  }

  #send(line: Line<In, Out>): void {
    const { channel, matcher } = line;
    const queue = line.ready ? this.#queue : line.handshakeQueue;
    while (queue.oldest) {
      const pending = queue.oldest.key;
      if (matcher.full || !channel.writable || channel.state !== 'open' || factsOf(channel).reader.input !== 'open')
        return;
      queue.delete(pending);
      line.inFlight.add(pending);
      try {
        atomically(() => matcher.send(pending, pending.message, (message) => channel.write(message)));
      } catch (error) {
        pending.settle({ error });
      }
    }
  }

  #drop(): void {
    const line = this.#line;
    this.#line = undefined;
    if (!line) return;
    const cause = this.#lastError;
    const error = new RxwireError(
      'CLOSED',
      `The link closed before the reply came${cause ? `: ${cause.message}` : ''}`,
      { cause },
    );
    // What is sent again goes first.
    const again = [...line.inFlight].filter(({ resend }) => resend);
    for (const pending of [...again, ...this.#queue.keys()]) this.#queue.set(pending);
    for (const pending of [...line.inFlight, ...line.handshakeQueue.keys()])
      if (!pending.resend) pending.settle({ error });
  }

  #finish(): void {
    this.#drop();
    this.#channel = undefined;
    const error = this.#lastError ?? new RxwireError('CLOSED', 'The session ended before the request was answered');
    for (const pending of this.#queue.keys()) pending.settle({ error });
    this.#lifetime.unsubscribe();
  }
}
