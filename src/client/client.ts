import type { Session } from '../contracts/events';
import {
  DURATION,
  FUNCTION,
  LIMIT,
  OBJECT,
  SESSION,
  checkOptions,
  checkValue,
  integer,
  oneOf,
  required,
  type Rule,
} from '../support/options';
import { SessionClient } from './session-client';
import type { Client, ClientOptions } from './types';

export function checkClientOptions<In, Out>(
  caller: string,
  options: ClientOptions<In, Out>,
  more: Record<string, Rule> = {},
): void {
  const hooks = { handshake: FUNCTION, isNotification: FUNCTION, onNotification: FUNCTION };
  checkOptions(caller, options, {
    byId: OBJECT,
    timeoutMs: DURATION,
    afterTimeout: oneOf('wait', 'abort', 'forget'),
    maxInFlight: LIMIT,
    maxQueued: LIMIT,
    notificationConcurrency: LIMIT,
    maxNotifications: LIMIT,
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
