import type { Observable } from 'rxjs';
import type { ReconnectOptions } from '../../client/reconnect';
import type { CodedError } from '../../errors';
import type { AsJson } from '../as-json';
import type { RouteType } from '../protocol';

/** Options of `connectGateway`. A server's refusal, such as UNAUTHORIZED, is not retried, unless `shouldRetry` says so. */
export interface GatewayClientOptions extends Omit<ReconnectOptions, 'onState'> {
  /** Asked on each attempt; the server's `authenticate` gets the result. */
  credentials?: () => unknown;
  /** How long a call may take, waiting included. Default 30 s. */
  timeoutMs?: number;
  /** How many calls may wait to be sent; beyond that they fail with QUEUE_FULL. Default 10,000. */
  maxQueued?: number;
  /** A ping is sent after this long with nothing received. Default 15 s. */
  pingIntervalMs?: number;
  /** The link is given up if nothing arrives this long after a ping. Default 15 s. */
  pingTimeoutMs?: number;
}

/** Where a gateway client stands. `error` is why the last link, or the client, ended. */
export interface GatewayState {
  readonly state: 'connecting' | 'up' | 'retrying' | 'closed';
  readonly error?: CodedError | undefined;
}

/** Options of one call. */
export interface CallOptions {
  timeoutMs?: number;
  /** Aborting it rejects the call, and fires the route's signal. */
  signal?: AbortSignal;
}

/** Options of one stream. */
export interface StreamOptions {
  /** How many values the server may send ahead of the consumer. Default 256. */
  credit?: number;
  /** For a topic: the id of the last event that was seen. Without it, the topic is followed from now. */
  after?: string;
  /** With false, a dropped link fails the stream with CLOSED: for a source that must not start again. Default true. */
  reopen?: boolean;
}

type Names<Routes, Kind> = {
  [Name in keyof Routes & string]: Routes[Name] extends RouteType<Kind & ('call' | 'stream')> ? Name : never;
}[keyof Routes & string];
type OutputOf<Route> = Route extends RouteType<'call' | 'stream', never, infer Output> ? AsJson<Output> : never;
type Arguments<Route, Options> =
  Route extends RouteType<'call' | 'stream', infer Input>
    ? undefined extends Input
      ? [input?: Input, options?: Options]
      : [input: Input, options?: Options]
    : never;

/** Calls and streams over one connection. `Routes` is the type of the server's routes. */
export interface GatewayClient<Routes> {
  /** The present state, then each change. It completes after `'closed'`. */
  readonly states: Observable<GatewayState>;
  /** Waits for a link if there is none. If the link drops after sending, it fails with CLOSED and is not sent again. */
  call<Name extends Names<Routes, 'call'>>(
    name: Name,
    ...rest: Arguments<Routes[Name], CallOptions>
  ): Promise<OutputOf<Routes[Name]>>;
  /** A cold Observable. A value counts as consumed when it has been delivered, which waits while an operator of `rxwire/operators` holds the stream. On a new link the route runs again, unless `reopen` is false. */
  stream<Name extends Names<Routes, 'stream'>>(
    name: Name,
    ...rest: Arguments<Routes[Name], StreamOptions>
  ): Observable<OutputOf<Routes[Name]>>;
  /** The same for `for await`: a slow loop slows its stream at the server. */
  iterate<Name extends Names<Routes, 'stream'>>(
    name: Name,
    ...rest: Arguments<Routes[Name], StreamOptions>
  ): AsyncIterableIterator<OutputOf<Routes[Name]>>;
  /** Fails the calls, completes the streams, and closes the connection. */
  close(): void;
}
