import { catchError, defer, tap, throwError } from 'rxjs';
import type { Session } from '../contracts/events';
import { checkValue, required, rule } from '../support/options';

/**
 * A session to whichever of several connectors opens first, tried in turn; it errors when all have failed. Each
 * subscription starts with the one after the last that opened, so under `reconnect` a dropped link moves on.
 *
 * @example
 * ```ts
 * failover([connectTcp({ host: 'a', port: 7000 }), connectTcp({ host: 'b', port: 7000 })]).pipe(lines(), reconnect());
 * ```
 */
export function failover<In, Out>(connectors: readonly Session<In, Out>[]): Session<In, Out> {
  checkValue(
    'failover',
    'connectors',
    connectors,
    required(rule('a non-empty array', (value) => Array.isArray(value) && value.length > 0)),
  );
  let first = 0;
  const attempt = (index: number, left: number): Session<In, Out> => {
    const following = (index + 1) % connectors.length;
    let opened = false;
    return connectors[index].pipe(
      tap(({ type }) => {
        if (type !== 'opened') return;
        opened = true;
        first = following;
      }),
      catchError((error: unknown) => (opened || left === 1 ? throwError(() => error) : attempt(following, left - 1))),
    );
  };
  return defer(() => attempt(first, connectors.length));
}
