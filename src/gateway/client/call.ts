import { SIGNAL } from '../../contracts/session-options';
import { RxwireError, toError } from '../../errors';
import { onAbort } from '../../support/on-abort';
import { DURATION, checkOptions } from '../../support/options';
import { after } from '../../support/time';
import { protocolError } from '../protocol';
import { frame, pack } from '../values';
import type { Connection } from './connection';
import type { CallOptions } from './types';

export const CALL_RULES = { timeoutMs: DURATION, signal: SIGNAL };

export function timedOut({ state: { error: cause } }: Connection, timeoutMs: number): RxwireError {
  const problem = `No result came in ${timeoutMs} ms${cause ? `: ${cause.message}` : ''}`;
  return new RxwireError('REQUEST_TIMEOUT', `${problem}; timeoutMs sets this limit`, { cause });
}

export function failureOf(error: unknown): Error {
  return toError(error ?? new RxwireError('CLOSED', 'The gateway client was closed'));
}

export function call(
  connection: Connection,
  name: string,
  input: unknown,
  options: CallOptions = {},
): Promise<unknown> {
  return new Promise((resolve, reject) => {
    checkOptions('call', options, CALL_RULES);
    const { maxQueued = 10_000, serializer } = connection.options;
    const { signal, timeoutMs = connection.options.timeoutMs ?? 30_000 } = options;
    signal?.throwIfAborted();
    if (connection.waitingCalls.size >= maxQueued)
      throw new RxwireError('QUEUE_FULL', `${maxQueued} calls are waiting to be sent; maxQueued sets this limit`);
    // Now, so that bad input fails its own call and later changes to it are not sent.
    const packed = pack(input, serializer);
    const settle = () => {
      timer.cancel();
      stopWatching();
      connection.cancel(id);
    };
    const end = (error: unknown) => {
      settle();
      reject(failureOf(error));
    };

    const id = connection.add({
      kind: 'call',
      start: (own) => frame(['call', own, name], packed, serializer),
      end,
      receive(message) {
        if (message[0] !== 'result') throw protocolError('it streamed to a call');
        settle();
        resolve(message[2]);
      },
    });
    const timer = after(timeoutMs, () => end(timedOut(connection, timeoutMs)));
    const stopWatching = onAbort(signal, () => end(signal?.reason));
    connection.flush();
  });
}
