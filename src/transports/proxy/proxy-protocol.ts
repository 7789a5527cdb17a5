import { BOOLEAN, DURATION, OBJECT, checkOptions, rule } from '../../support/options';

/** The options of the acceptors that listen on a stream socket. */
export interface ListenerOptions {
  /** How many connections the system keeps waiting to be accepted. Default 4096. */
  backlog?: number;
  /**
   * Requires HAProxy's PROXY header, version 1 or 2, ahead of everything else, and takes the session's addresses
   * from it. Whoever can reach the port can claim any address. `handshakeTimeoutMs` is 10 s by default.
   */
  proxyProtocol?: boolean | { handshakeTimeoutMs?: number };
}

export const PROXY_PROTOCOL = rule(
  'true, false or { handshakeTimeoutMs }',
  (value) => BOOLEAN.accepts(value) || OBJECT.accepts(value),
);

/** How long the PROXY header may take, or undefined if none is expected. */
export function headerTimeoutOf(caller: string, { proxyProtocol }: ListenerOptions): number | undefined {
  const given = typeof proxyProtocol === 'object' ? proxyProtocol : {};
  checkOptions(`${caller}'s proxyProtocol`, given, { handshakeTimeoutMs: DURATION });
  return proxyProtocol ? (given.handshakeTimeoutMs ?? 10_000) : undefined;
}
