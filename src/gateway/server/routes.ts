import type { Observable } from 'rxjs';
import { SCHEMA, type Schema } from '../../codecs/schema';
import type { Channel } from '../../contracts/channel';
import { FUNCTION, checkOptions, integer, invalidOption, oneOf, required, rule } from '../../support/options';
import { HistoryHub, type Hub } from '../hubs/hub';
import type { RouteType, TopicEvent } from '../protocol';

/** The one kind of error that a client is shown. Any other reaches it as INTERNAL, and is reported on the server. */
export class Refusal extends Error {
  override readonly name = 'Refusal';

  constructor(
    readonly code: string,
    message: string,
  ) {
    super(message);
  }
}

/** What a route knows of its caller. */
export interface RouteContext<Identity> {
  /** What `authenticate` returned. */
  readonly identity: Identity;
  readonly channel: Channel<never>;
  /** Fires when the client cancels or leaves. */
  readonly signal: AbortSignal;
}

/** What every route has. Without `input`, the handler gets undefined, whatever was sent. */
export interface RouteDefinition<Identity, Input, Parsed, Result> {
  input?: Schema<Parsed, Input>;
  handle: (input: NoInfer<Parsed>, context: RouteContext<Identity>) => Result | PromiseLike<Result>;
}

/** What happens to the values of an Observable that the client has no credit for. An iterable is pulled instead. */
export interface StreamPolicy<Value> {
  /**
   * `'queue'` them (the default), queue them and `'hold'` whatever delivered them, keep the `'latest'` for each `key`,
   * `'drop'` them, or `'fail'` at once. A queue that passes `maxQueued` fails its stream with STREAM_OVERFLOW.
   */
  overflow?: 'queue' | 'hold' | 'latest' | 'drop' | 'fail';
  /** For `'latest'`. Default: one key for all. */
  key?: (value: Value) => unknown;
  /** Default 10,000. */
  maxQueued?: number;
}

/** A declared route. */
export interface Route<
  Identity,
  Kind extends 'call' | 'stream' = 'call' | 'stream',
  Input = never,
  Output = unknown,
> extends RouteType<Kind, Input, Output> {
  /** Never set: it only ties the route to the identity that it needs. */
  readonly '~needs'?: (identity: Identity) => void;
}

/** Declares routes whose handlers see an `Identity`. */
export interface RouteBuilder<Identity> {
  /** One result for one input. */
  call<Result, Input = undefined, Parsed = undefined>(
    definition: RouteDefinition<Identity, Input, Parsed, Result>,
  ): Route<Identity, 'call', Input, Result>;
  /** Values from an Observable, or from an iterable that is pulled as the client gives credit. */
  stream<Value, Input = undefined, Parsed = undefined>(
    definition: RouteDefinition<Identity, Input, Parsed, Observable<Value> | AsyncIterable<Value> | Iterable<Value>> &
      StreamPolicy<NoInfer<Value>>,
  ): Route<Identity, 'stream', Input, Value>;
  /** A hub's topic, whose name `handle` gives. A client that reconnects goes on where it was. */
  topic<Value, Input = undefined, Parsed = undefined>(
    definition: RouteDefinition<Identity, Input, Parsed, string> & { hub: Hub<Value> },
  ): Route<Identity, 'stream', Input, TopicEvent<Value>>;
}

export type AnyDefinition = RouteDefinition<unknown, unknown, unknown, unknown> &
  StreamPolicy<unknown> & { hub?: HistoryHub<unknown> };

/** What a {@link Route} is at run time. */
export class DeclaredRoute {
  constructor(
    readonly kind: 'call' | 'stream',
    readonly definition: AnyDefinition,
  ) {}
}

/**
 * Gives the means to declare a gateway's routes. The type argument is what its `authenticate` returns.
 *
 * @example
 * ```ts
 * const route = routeBuilder<User>();
 * const routes = {
 *   add: route.call({ input: z.array(z.number()), handle: (numbers) => numbers.reduce((a, b) => a + b, 0) }),
 *   clock: route.stream({ handle: () => interval(1000), overflow: 'latest' }),
 *   inbox: route.topic({ hub, handle: (_, { identity }) => `inbox/${identity.name}` }),
 * };
 * ```
 */
export function routeBuilder<Identity = unknown>(): RouteBuilder<Identity> {
  const declare =
    (name: string, kind: 'call' | 'stream', rules = {}) =>
    (definition: AnyDefinition) => {
      checkOptions<object>(`route.${name}`, definition, { input: SCHEMA, handle: required(FUNCTION), ...rules });
      if (definition.key && definition.overflow !== 'latest')
        throw invalidOption(`route.${name}`, "key needs overflow: 'latest'");
      return new DeclaredRoute(kind, definition);
    };
  return {
    call: declare('call', 'call'),
    stream: declare('stream', 'stream', {
      overflow: oneOf('queue', 'hold', 'latest', 'drop', 'fail'),
      key: FUNCTION,
      maxQueued: integer(1),
    }),
    topic: declare('topic', 'stream', {
      hub: required(rule('a memoryHub or an awaited redisHub', (value) => value instanceof HistoryHub)),
    }),
  } as RouteBuilder<Identity>;
}
