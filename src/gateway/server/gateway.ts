import type { Data } from '../../bytes/data';
import type { Channel } from '../../contracts/channel';
import type { Filter } from '../../contracts/events';
import { show } from '../../errors';
import { defineFilter } from '../../pipeline/define-filter';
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
} from '../../support/options';
import { GatewayConnection } from './connection';
import { DeclaredRoute, type Route } from './routes';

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
  /** How long a client has to be greeted and authenticated. Default 10 s. */
  handshakeTimeoutMs?: number;
  /** A call or stream with a larger message, in bytes, fails alone. Set it no higher than the link allows. Default 16 MiB. */
  maxLength?: number;
  /** How many calls may be running. Default 256. */
  maxCalls?: number;
  /** How many streams may be open. Default 256. */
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
  routes: Readonly<Record<string, Route<Identity>>>,
  ...[options = {}]: undefined extends Identity
    ? [options?: GatewayOptions<NoInfer<Identity>>]
    : [options: GatewayOptions<NoInfer<Identity>> & { authenticate: unknown }]
): Filter<Data, string, never, never> {
  checkValue('gateway', 'routes', routes, required(OBJECT));
  checkOptions('gateway', options, {
    authenticate: FUNCTION,
    handshakeTimeoutMs: DURATION,
    maxLength: integer(1),
    maxCalls: integer(1),
    maxStreams: LIMIT,
    maxBufferedBytes: LIMIT,
    maxTotalBufferedBytes: LIMIT,
  });
  const table = new Map<string, DeclaredRoute>();
  for (const [name, route] of Object.entries<unknown>(routes)) {
    if (!(route instanceof DeclaredRoute))
      throw invalidOption('gateway', `the route ${show(name)} was not made by routeBuilder()`);
    table.set(name, route);
  }
  const {
    authenticate,
    handshakeTimeoutMs = 10_000,
    maxLength = 16 * 1024 * 1024,
    maxCalls = 256,
    maxStreams = 256,
    maxBufferedBytes = 8 * 1024 * 1024,
    maxTotalBufferedBytes = 32 * 1024 * 1024,
  } = options;
  const settings = {
    routes: table,
    authenticate,
    handshakeTimeoutMs,
    maxLength,
    maxCalls,
    maxStreams,
    maxBufferedBytes,
    maxTotalBufferedBytes,
  };
  return defineFilter<Data, string, never, never>((context) => new GatewayConnection(context, settings));
}
