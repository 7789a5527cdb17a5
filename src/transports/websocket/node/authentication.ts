import type { IncomingMessage } from 'node:http';
import type { AttributeKey } from '../../../contracts/attributes';
import { printError } from '../../../errors';
import { after } from '../../../support/time';

/** Who may open a WebSocket. It runs before there is a session, within `handshakeTimeoutMs`. */
export interface WebSocketAuthentication<Identity> {
  /** The attribute under which each session has its identity, from `created` on. */
  key: AttributeKey<Identity>;
  /**
   * Gives the identity, or any falsy value to refuse with status 401. What it throws is printed, and
   * refuses with 500. `signal` fires if the answer is no longer wanted.
   */
  verify(
    request: IncomingMessage,
    signal: AbortSignal,
  ): NoInfer<Identity> | undefined | null | false | PromiseLike<NoInfer<Identity> | undefined | null | false>;
}

export type Verdict<Identity> = { identity: Identity } | { status: number; reason: string };

/** Runs `verify` against its deadline. Aborting `controller` ends the wait. */
export function authenticate<Identity>(
  authentication: WebSocketAuthentication<Identity>,
  request: IncomingMessage,
  { timeoutMs, controller }: { timeoutMs: number; controller: AbortController },
): Promise<Verdict<Identity>> {
  const { signal } = controller;
  const deadline = after(timeoutMs, () => controller.abort());
  return new Promise<Verdict<Identity>>((resolve) => {
    signal.addEventListener('abort', () => resolve({ status: 503, reason: 'Authentication did not finish in time' }));
    Promise.resolve()
      .then(() => authentication.verify(request, signal))
      .then(
        (identity) => resolve(identity ? { identity } : { status: 401, reason: 'Not authenticated' }),
        (error: unknown) => {
          if (!signal.aborted) printError(error);
          resolve({ status: 500, reason: 'Authentication failed' });
        },
      );
  }).finally(() => deadline.cancel());
}
