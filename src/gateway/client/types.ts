import type { Observable } from 'rxjs';
import type { ReconnectOptions } from '../../client/reconnect';
import type { CodedError } from '../../errors';
import type { Carriage, Carried } from '../as-json';
import type { RouteType } from '../protocol';
import type { Serializer } from '../values';

/** Options of `connectGateway`. A server's refusal, such as UNAUTHORIZED, is not retried, unless `shouldRetry` says so. */
export interface GatewayClientOptions extends Omit<ReconnectOptions, 'onState' | 'shouldRetry'> {
  /** Return false for an error that another attempt will not cure. A close with a reason, or a code from 3000 on, is one. */
  shouldRetry?: (error: CodedError & Pick<GatewayState, 'closeCode' | 'reason'>) => boolean;
  /** Connects at the first call or stream, and not at once. */
  lazy?: boolean;
  /** The server must have the same. Without one, values travel as JSON. */
  serializer?: Serializer;
  /** Asked on each attempt, and when the identity is about to expire; the server's `authenticate` gets the result. */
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
  /** How the last link closed, if it was a WebSocket. */
  readonly closeCode?: number;
  readonly reason?: string;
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

/** The names of the routes of a kind. Those of a nested router are joined with dots. */
export type Names<Routes, Kind extends 'call' | 'stream' | 'upload'> = {
  [Name in keyof Routes & string]: '~types' extends keyof Routes[Name]
    ? Routes[Name] extends RouteType<Kind>
      ? Name
      : never
    : `${Name}.${Names<Routes[Name], Kind>}`;
}[keyof Routes & string];
export type RouteAt<Routes, Path> = Path extends keyof Routes
  ? Routes[Path]
  : {
      [Name in keyof Routes & string]: Path extends `${Name}.${infer Rest}` ? RouteAt<Routes[Name], Rest> : never;
    }[keyof Routes & string];
export type OutputOf<Route, How extends Carriage> =
  Route extends RouteType<'call' | 'stream' | 'upload', never, infer Output> ? Carried<Output, How> : never;
type Arguments<Route, Options> =
  Route extends RouteType<'call' | 'stream', infer Input>
    ? undefined extends Input
      ? [input?: Input, options?: Options]
      : [input: Input, options?: Options]
    : never;

/** Calls and streams over one connection. `Routes` is the type of the server's routes. */
export interface GatewayClient<Routes, How extends Carriage = 'json'> {
  /** Never set: it only tells `upload` the types. */
  readonly '~routes'?: { readonly routes: Routes; readonly how: How };
  /** The present state, then each change. It completes after `'closed'`, which a late subscriber gets too. */
  readonly states: Observable<GatewayState>;
  /** Waits for a link if there is none. If the link drops when it may have run, it fails with CLOSED and is not sent again. */
  call<Name extends Names<Routes, 'call'>>(
    name: Name,
    ...rest: Arguments<RouteAt<Routes, Name>, CallOptions>
  ): Promise<OutputOf<RouteAt<Routes, Name>, How>>;
  /** A cold Observable. A value counts as consumed when it has been delivered, which waits while an operator of `rxwire/operators` holds the stream. On a new link the route runs again, unless `reopen` is false. */
  stream<Name extends Names<Routes, 'stream'>>(
    name: Name,
    ...rest: Arguments<RouteAt<Routes, Name>, StreamOptions>
  ): Observable<OutputOf<RouteAt<Routes, Name>, How>>;
  /** The same for `for await`: a slow loop slows its stream at the server. */
  iterate<Name extends Names<Routes, 'stream'>>(
    name: Name,
    ...rest: Arguments<RouteAt<Routes, Name>, StreamOptions>
  ): AsyncIterableIterator<OutputOf<RouteAt<Routes, Name>, How>>;
  /** Dials now, with fresh credentials. Streams move to the new link, and calls under way finish on the old one. */
  reconnect(): void;
  /** Fails the calls, completes the streams, and closes the connection. */
  close(): void;
}
