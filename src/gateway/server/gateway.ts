import type { Data } from '../../bytes/data';
import type { Channel } from '../../contracts/channel';
import type { Filter } from '../../contracts/events';
import { show } from '../../errors';
import { builtIn } from '../../pipeline/define-filter';
import {
  DURATION,
  FUNCTION,
  LIMIT,
  OBJECT,
  checkOptions,
  checkValue,
  integer,
  invalidOption,
  required,
  rule,
} from '../../support/options';
import { HUB, type HistoryHub } from '../hubs/history-hub';
import type { Hub } from '../hubs/hub';
import { SERIALIZER, type Serializer } from '../values';
import { GatewayConnection, type ConnectionSettings } from './connection';
import type { Middleware } from './middleware';
import { DeclaredRoute, type Router } from './routes';

/** Options of {@link gateway}. The limits are for each connection, but for the last. */
export interface GatewayOptions<Identity> {
  /**
   * Gives the identity that routes see, from the client's credentials or from the channel. Any falsy
   * result refuses the client with UNAUTHORIZED. Without it, everyone may connect.
   */
  authenticate?: (
    credentials: unknown,
    channel: Channel<never>,
  ) => Identity | undefined | null | false | PromiseLike<Identity | undefined | null | false>;
  /** The name by which a user is the same on every link and node. `expiresAt` and `hub` need it. */
  userOf?: (identity: Identity) => string;
  /**
   * When an identity ends, as a Date or in milliseconds since 1970. Before that the client is asked for fresh
   * credentials, and `authenticate` runs again while its streams go on.
   */
  expiresAt?: (identity: Identity) => Date | number | undefined;
  /** The hub whose `sendAway` this gateway obeys. */
  hub?: Pick<Hub<never>, 'sendAway'>;
  /** Middleware for every route, ahead of the route's own. */
  use?: readonly Middleware<Identity>[];
  /** Clients, and the hubs of topic routes, must have the same. Without one, values travel as JSON. */
  serializer?: Serializer;
  /** How long a client has to be greeted and authenticated. Default 10 s. */
  handshakeTimeoutMs?: number;
  /** A call or stream with a larger message, in bytes, fails alone. Set it no higher than the link allows. Default 16 MiB. */
  maxLength?: number;
  /** How many calls may be running. Default 256. */
  maxCalls?: number;
  /** How many streams and uploads may be open. Default 256. */
  maxStreams?: number;
  /** What the queues of all pushed streams may hold together. Default 8 MiB. */
  maxBufferedBytes?: number;
  /** The same for all connections of the process. Beyond it, streams fail on those that hold the most. Default 32 MiB. */
  maxTotalBufferedBytes?: number;
}

/**
 * Serves routes to `connectGateway` clients, on any session that carries messages. What a route throws, other than
 * a `Refusal`, goes to `serve`'s `onError`.
 *
 * @example
 * ```ts
 * acceptWebSocket({ server, path: '/live' }).pipe(serve(gateway(routes, { authenticate }))).subscribe();
 * ```
 */
export function gateway<Identity = unknown>(
  routes: Router<Identity>,
  ...[options = {}]: undefined extends Identity
    ? [options?: GatewayOptions<NoInfer<Identity>>]
    : [options: GatewayOptions<NoInfer<Identity>> & { authenticate: unknown }]
): Filter<Data, string, never, never> {
  checkValue('gateway', 'routes', routes, required(OBJECT));
  checkOptions('gateway', options, {
    authenticate: FUNCTION,
    userOf: FUNCTION,
    expiresAt: FUNCTION,
    hub: HUB,
    use: rule('an array of middleware', (value) => Array.isArray(value) && value.every(FUNCTION.accepts)),
    serializer: SERIALIZER,
    handshakeTimeoutMs: DURATION,
    maxLength: integer(1),
    maxCalls: integer(1),
    maxStreams: LIMIT,
    maxBufferedBytes: LIMIT,
    maxTotalBufferedBytes: LIMIT,
  });
  const given = options as GatewayOptions<unknown>;
  const { authenticate, userOf, expiresAt, serializer, use = [] } = given;
  if ((expiresAt ?? given.hub) && !userOf) throw invalidOption('gateway', 'expiresAt and hub need userOf');
  const settings: ConnectionSettings = {
    routes: addRoutes(new Map(), '', routes, { use, serializer }),
    authenticate,
    userOf,
    expiresAt,
    serializer,
    sendAways: (given.hub as HistoryHub | undefined)?.followSendAways(),
    handshakeTimeoutMs: given.handshakeTimeoutMs ?? 10_000,
    maxLength: given.maxLength ?? 16 * 1024 * 1024,
    maxCalls: given.maxCalls ?? 256,
    maxStreams: given.maxStreams ?? 256,
    maxBufferedBytes: given.maxBufferedBytes ?? 8 * 1024 * 1024,
    maxTotalBufferedBytes: given.maxTotalBufferedBytes ?? 32 * 1024 * 1024,
  };
  // Only a serializer makes it write bytes.
  const filter = builtIn<Data, Data, never, never>('gateway', (context) => new GatewayConnection(context, settings));
  return filter as Filter<Data, string, never, never>;
}

const MAX_NAME_LENGTH = 1024;

function addRoutes(
  table: Map<string, DeclaredRoute>,
  prefix: string,
  router: object,
  shared: { use: readonly Middleware[]; serializer: Serializer | undefined },
): Map<string, DeclaredRoute> {
  for (const [key, route] of Object.entries(router) as [string, unknown][]) {
    const name = prefix + key;
    const refuse = (problem: string) => invalidOption('gateway', `the route ${show(name)} ${problem}`);
    if (route instanceof DeclaredRoute) {
      const { kind, definition, middleware } = route;
      if (table.has(name)) throw refuse('is there twice');
      if (definition.hub && definition.hub.serializer?.name !== shared.serializer?.name)
        throw refuse("has a hub whose serializer is not the gateway's; give both the same");
      table.set(name, new DeclaredRoute(kind, definition, [...shared.use, ...middleware]));
    } else if (OBJECT.accepts(route) && name.length < MAX_NAME_LENGTH)
      addRoutes(table, `${name}.`, route as object, shared);
    else throw refuse('was not made by routeBuilder()');
  }
  return table;
}
