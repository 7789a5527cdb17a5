import type { Observable } from 'rxjs';
import { SCHEMA, type Schema } from '../../codecs/schema';
import {
  FUNCTION,
  checkOptions,
  checkValue,
  integer,
  invalidOption,
  oneOf,
  required,
  rule,
} from '../../support/options';
import type { Carriage, Carried } from '../as-json';
import { HUB, type HistoryHub } from '../hubs/history-hub';
import type { Hub, Joining } from '../hubs/hub';
import type { RouteType, TopicEvent } from '../protocol';
import type { Middleware, RouteContext } from './middleware';

/** What every route has. Without `input`, the handler gets undefined, whatever was sent. */
export interface RouteDefinition<Identity, Input, Parsed, Result, Added = unknown> {
  input?: Schema<Parsed, Input>;
  handle: (input: NoInfer<Parsed>, context: RouteContext<Identity> & Added) => Result | PromiseLike<Result>;
}

/** What a topic's handler may give in place of a bare name. */
export interface TopicChoice<Value> {
  topic: string;
  /** A new subscriber starts with this many of the newest messages, counted before `filter`. Default 0. */
  last?: number;
  /** Messages up to this id, or before this time, are not for this subscriber, whatever `after` it gives. */
  since?: string | Date;
  /** Whether a message is for this subscriber. It must not change the value, which other filters see too. */
  filter?: (value: Value) => boolean;
  /** Has the subscriber present in the topic, as `hub.presence` shows. */
  member?: Joining<unknown>;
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
  Kind extends 'call' | 'stream' | 'upload' = 'call' | 'stream',
  Input = never,
  Output = unknown,
> extends RouteType<Kind, Input, Output> {
  /** Never set: it only ties the route to the identity that it needs. */
  readonly '~needs'?: (identity: Identity) => void;
}

/** Routes by name. A nested object is a router, whose routes are named `router.route`. */
export interface Router<Identity> {
  readonly [name: string]: Route<Identity, 'call' | 'stream' | 'upload'> | Router<Identity>;
}

/** Declares routes whose handlers see an `Identity`, and what middleware has `Added`. */
export interface RouteBuilder<Identity, Added = unknown> {
  /** A builder whose routes run behind `middleware` too. */
  use<More>(middleware: Middleware<Identity, More, Added>): RouteBuilder<Identity, Added & More>;
  /** One result for one input. */
  call<Result, Input = undefined, Parsed = undefined>(
    definition: RouteDefinition<Identity, Input, Parsed, Result, Added>,
  ): Route<Identity, 'call', Input, Result>;
  /** Values from an Observable, or from an iterable that is pulled as the client gives credit. */
  stream<Value, Input = undefined, Parsed = undefined>(
    definition: RouteDefinition<
      Identity,
      Input,
      Parsed,
      Observable<Value> | AsyncIterable<Value> | Iterable<Value>,
      Added
    > &
      StreamPolicy<NoInfer<Value>>,
  ): Route<Identity, 'stream', Input, Value>;
  /** A hub's topic, which `handle` chooses. A client that reconnects goes on where it was, which is the context's `after`. */
  topic<Value, Input = undefined, Parsed = undefined, How extends Carriage = 'json'>(
    definition: RouteDefinition<
      Identity,
      Input,
      Parsed,
      string | TopicChoice<Carried<NoInfer<Value>, NoInfer<How>>>,
      Added & { readonly after?: string | undefined }
    > & { hub: Hub<Value, How> },
  ): Route<Identity, 'stream', Input, TopicEvent<Value>>;
  /**
   * One result for a stream from the client, which the handler reads as the context's `body`. That has bytes, or with
   * an `item` schema, values. The client gets credit only as the handler reads.
   */
  upload<Result, Input = undefined, Parsed = undefined, Item = Uint8Array, ParsedItem = Uint8Array>(
    definition: RouteDefinition<
      Identity,
      Input,
      Parsed,
      Result,
      Added & { readonly body: AsyncIterable<NoInfer<ParsedItem>> }
    > & {
      item?: Schema<ParsedItem, Item>;
    },
  ): Route<Identity, 'upload', { input: Input; item: Item }, Result>;
}

export type AnyDefinition = RouteDefinition<unknown, unknown, unknown, unknown> &
  StreamPolicy<unknown> & { hub?: HistoryHub; item?: Schema<unknown> };

/** What a {@link Route} is at run time. */
export class DeclaredRoute {
  constructor(
    readonly kind: 'call' | 'stream' | 'upload',
    readonly definition: AnyDefinition,
    readonly middleware: readonly Middleware[],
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
  return builderWith([]) as RouteBuilder<Identity>;
}

function builderWith(chain: readonly Middleware[]): object {
  const declare =
    (name: string, kind: DeclaredRoute['kind'], rules = {}) =>
    (definition: AnyDefinition) => {
      checkOptions<object>(`route.${name}`, definition, { input: SCHEMA, handle: required(FUNCTION), ...rules });
      if (definition.key && definition.overflow !== 'latest')
        throw invalidOption(`route.${name}`, "key needs overflow: 'latest'");
      return new DeclaredRoute(kind, definition, chain);
    };
  // A filter that is ignored would show each subscriber the messages of all.
  const misplaced = rule('left out here: handle gives it, as in { topic, filter }', () => false);
  return {
    use(middleware: Middleware) {
      checkValue('route.use', 'middleware', middleware, required(FUNCTION));
      return builderWith([...chain, middleware]);
    },
    call: declare('call', 'call'),
    stream: declare('stream', 'stream', {
      overflow: oneOf('queue', 'hold', 'latest', 'drop', 'fail'),
      key: FUNCTION,
      maxQueued: integer(1),
    }),
    topic: declare('topic', 'stream', { hub: required(HUB), filter: misplaced, since: misplaced, last: misplaced }),
    upload: declare('upload', 'upload', { item: SCHEMA }),
  };
}
