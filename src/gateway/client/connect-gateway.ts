import type { Data } from '../../bytes/data';
import { BACKOFF_RULES } from '../../client/reconnect';
import type { Session } from '../../contracts/events';
import { BOOLEAN, DURATION, FUNCTION, LIMIT, OBJECT, SESSION, checkOptions, checkValue } from '../../support/options';
import type { Serializer } from '../values';
import { call } from './call';
import { Connection } from './connection';
import { iterate, stream } from './stream';
import type { GatewayClient, GatewayClientOptions } from './types';

/** By a client's `states`, which a copy of the client has too. */
export const connections = new WeakMap<object, Connection>();

/** With a serializer, values arrive as they left, and the types say so. */
export function connectGateway<Routes>(
  session: Session<Data, string>,
  options: GatewayClientOptions & { serializer: Serializer },
): GatewayClient<Routes, 'serialized'>;
/**
 * A client of a gateway, over any connector that carries messages. It connects at once, and again after a failure.
 *
 * @example
 * ```ts
 * const client = connectGateway<typeof routes>(connectWebSocket({ url: '/live' }));
 * client.stream('readings', { meter: 'a' }).subscribe(draw);
 * await client.call('reset', { meter: 'a' });
 * ```
 */
export function connectGateway<Routes>(
  session: Session<Data, string>,
  options?: GatewayClientOptions,
): GatewayClient<Routes>;
export function connectGateway(session: Session<Data, string>, options: GatewayClientOptions = {}): object {
  checkValue('connectGateway', 'session', session, SESSION);
  checkOptions('connectGateway', options, {
    ...BACKOFF_RULES,
    credentials: FUNCTION,
    timeoutMs: DURATION,
    maxQueued: LIMIT,
    pingIntervalMs: DURATION,
    pingTimeoutMs: DURATION,
    lazy: BOOLEAN,
    serializer: OBJECT,
  });
  const connection = new Connection(session, options);
  const client = {
    states: connection.states.asObservable(),
    call: call.bind(undefined, connection),
    stream: stream.bind(undefined, connection),
    iterate: iterate.bind(undefined, connection),
    reconnect: () => connection.reconnect(),
    close: () => connection.close(),
  };
  connections.set(client.states, connection);
  return client;
}
