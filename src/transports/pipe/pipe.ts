import type { Observable } from 'rxjs';
import type { Session } from '../../contracts/events';
import type { AcceptorOptions, ConnectorOptions } from '../../contracts/session-options';
import { RxwireError, show } from '../../errors';
import { acceptor, type ListenerHost } from '../../server/acceptor';
import { connector } from '../../session/connector';
import { TEXT, required } from '../../support/options';
import { atEndOfTick, inNextTurn } from '../../support/time';
import { PIPE, PipeEnd } from './pipe-end';

const RULES = { name: required(TEXT) };
const listeners = new Map<string, ListenerHost<unknown, unknown>>();

/**
 * Accepts sessions from {@link connectPipe} in this process. A pipe copies bytes and passes any other value by reference, with the same
 * backpressure as a socket; a value that is neither bytes nor text counts as 256 bytes.
 *
 * @example
 * ```ts
 * acceptPipe<number>({ name: 'squares' }).pipe(serve((session) => session.pipe(respond((n) => n * n)))).subscribe();
 * ```
 */
export function acceptPipe<In = unknown, Out = In>(
  options: { name: string } & AcceptorOptions,
): Observable<Session<In, Out>> {
  return acceptor('acceptPipe', options, RULES, (host) => {
    const { name } = options;
    if (listeners.has(name)) throw new RxwireError('EADDRINUSE', `A pipe named ${show(name)} is already bound`);
    listeners.set(name, host as ListenerHost<unknown, unknown>);
    host.listening([{ path: name }], PIPE);
    return () => {
      listeners.delete(name);
    };
  });
}

/**
 * Dials a pipe that {@link acceptPipe} has bound.
 *
 * @example
 * ```ts
 * connectPipe<number>({ name: 'squares' }).pipe(transmit([1, 2, 3], { whenDone: 'end' }), messages());
 * ```
 */
export function connectPipe<In = unknown, Out = In>(options: { name: string } & ConnectorOptions): Session<In, Out> {
  return connector('connectPipe', options, RULES, () => {
    const { name } = options;
    return new PipeEnd<In, Out>(name, (client) => {
      atEndOfTick(() => {
        if (client.gone) return;
        const listener = listeners.get(name);
        if (listener?.hasRoom) {
          listener.accepted(client.join());
          return;
        }
        listener?.refused();
        // In a later turn, or `retry` would keep the listener from ever binding.
        inNextTurn(
          client.fail.bind(
            client,
            new RxwireError(
              'ECONNREFUSED',
              `The pipe ${show(name)} is ${listener ? 'at its maxSessions' : 'not bound'}`,
            ),
          ),
        );
      });
    });
  });
}
