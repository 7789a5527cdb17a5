import { Observable } from 'rxjs';
import type { Data } from '../../bytes/data';
import { stringifyJson } from '../../bytes/json-text';
import { BACKOFF_RULES } from '../../client/reconnect';
import type { Session } from '../../contracts/events';
import { SIGNAL } from '../../contracts/session-options';
import { RxwireError, toError } from '../../errors';
import { Fifo } from '../../support/fifo';
import { onAbort } from '../../support/on-abort';
import {
  BOOLEAN,
  DURATION,
  FUNCTION,
  LIMIT,
  SESSION,
  checkOptions,
  checkValue,
  integer,
  rule,
} from '../../support/options';
import { PacedQueue } from '../../support/paced-queue';
import { after } from '../../support/time';
import { encodeMessage, isPosition, protocolError } from '../protocol';
import { Connection } from './connection';
import type { CallOptions, GatewayClient, GatewayClientOptions, StreamOptions } from './types';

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
  options: GatewayClientOptions = {},
): GatewayClient<Routes> {
  checkValue('connectGateway', 'session', session, SESSION);
  checkOptions('connectGateway', options, {
    ...BACKOFF_RULES,
    credentials: FUNCTION,
    timeoutMs: DURATION,
    maxQueued: LIMIT,
    pingIntervalMs: DURATION,
    pingTimeoutMs: DURATION,
  });
  const connection = new Connection(session, options);
  const client = {
    states: connection.states.asObservable(),
    call: (name: string, input: unknown, own: CallOptions = {}) => call(connection, name, input, own, options),
    stream: (name: string, input: unknown, own: StreamOptions = {}) =>
      new Observable((subscriber) => {
        const arrived = new PacedQueue();
        const stream: OpenStream = open(connection, name, input, own, {
          next: (value) =>
            arrived.push(() => {
              subscriber.next(value);
              stream.consumed();
            }),
          end: (error) => arrived.push(() => (error ? subscriber.error(error) : subscriber.complete())),
        });
        connection.flush();
        return stream.cancel;
      }),
    iterate: (name: string, input: unknown, own: StreamOptions = {}) =>
      iterate((sink) => open(connection, name, input, own, sink), connection),
    close: () => connection.close(),
  };
  return client as unknown as GatewayClient<Routes>;
}

function call(
  connection: Connection,
  name: string,
  input: unknown,
  options: CallOptions,
  defaults: GatewayClientOptions,
): Promise<unknown> {
  return new Promise((resolve, reject) => {
    checkOptions('call', options, { timeoutMs: DURATION, signal: SIGNAL });
    const { signal, timeoutMs = defaults.timeoutMs ?? 30_000 } = options;
    const { maxQueued = 10_000 } = defaults;
    signal?.throwIfAborted();
    if (connection.calls >= maxQueued)
      throw new RxwireError('QUEUE_FULL', `${maxQueued} calls are waiting to be sent; maxQueued sets this limit`);
    const start = starter(['call', 0, name, input]);
    const settle = () => {
      timer.cancel();
      stopWatching();
      connection.cancel(id);
    };
    const end = (error: unknown) => {
      settle();
      reject(toError(error ?? new RxwireError('CLOSED', 'The gateway client was closed')));
    };

    const id = connection.add({
      isCall: true,
      start,
      end,
      receive(message) {
        if (message[0] !== 'result') throw protocolError('it streamed to a call');
        settle();
        resolve(message[2]);
      },
    });
    const timer = after(timeoutMs, () => {
      const cause = connection.states.value.error;
      const problem = `No result came in ${timeoutMs} ms${cause ? `: ${cause.message}` : ''}`;
      end(new RxwireError('REQUEST_TIMEOUT', `${problem}; timeoutMs sets this limit`, { cause }));
    });
    const stopWatching = onAbort(signal, () => end(signal?.reason));
    connection.flush();
  });
}

/** Encodes now, so that bad input fails its own call and later changes to it are not sent. */
function starter(message: Parameters<typeof encodeMessage>[0]): (id: number) => string {
  const text = encodeMessage(message);
  return (id) => text.replace(',0,', `,${id},`);
}

interface StreamSink {
  next(value: unknown): void;
  end(error: Error | undefined): void;
}

interface OpenStream {
  consumed(): void;
  readonly cancel: () => void;
}

function open(
  connection: Connection,
  name: string,
  input: unknown,
  options: StreamOptions,
  sink: StreamSink,
): OpenStream {
  checkOptions('stream', options, {
    credit: integer(1),
    reopen: BOOLEAN,
    after: rule("a topic event's id", isPosition),
  });
  const { credit = 256 } = options;
  const [snapshot] = input === undefined ? [] : (JSON.parse(stringifyJson([input])) as unknown[]);
  let position = options.after;
  /** Received and not consumed; and consumed, but not yet given back as credit. */
  let [unconsumed, owed] = [0, 0];
  const id = connection.add({
    isCall: false,
    reopen: options.reopen ?? true,
    start(own) {
      owed = 0;
      return encodeMessage(['open', own, name, { credit: credit - unconsumed, after: position }, snapshot]);
    },
    end: (error) => sink.end(error),
    receive([type, , first, second]) {
      if (type === 'result') {
        sink.end(protocolError('it answered a stream as a call'));
        return;
      }
      if (type !== 'next') position = first as string;
      if (type === 'at') return;
      if (++unconsumed > credit) throw protocolError('it sent more than its credit');
      sink.next(type === 'next' ? first : { type, id: first, ...(type === 'message' && { value: second }) });
    },
  });
  return {
    consumed() {
      unconsumed--;
      if (++owed < credit / 2) return;
      const count = owed;
      owed = 0;
      connection.send(['credit', id, count]);
    },
    cancel: () => connection.cancel(id),
  };
}

/** Not a generator, whose `return` would have to wait for the next value. */
function iterate(start: (sink: StreamSink) => OpenStream, connection: Connection): AsyncIterableIterator<unknown> {
  const values = new Fifo<unknown>();
  const waiters: (() => void)[] = [];
  let stream: OpenStream | undefined;
  let ending: { error?: Error | undefined } | undefined;
  const wake = () => waiters.splice(0).forEach((resume) => resume());
  const end = (error?: Error) => {
    ending ??= { error };
    wake();
  };
  const next = (value: unknown) => {
    values.push(value);
    wake();
  };
  return {
    [Symbol.asyncIterator]() {
      return this;
    },
    async next() {
      if (!stream && !ending) {
        stream = start({ next, end });
        connection.flush();
      }
      while (values.length === 0 && !ending) await new Promise<void>((resolve) => waiters.push(resolve));
      if (values.length > 0) {
        stream?.consumed();
        return { value: values.shift() };
      }
      if (ending?.error) throw ending.error;
      return { done: true, value: undefined };
    },
    return() {
      stream?.cancel();
      values.takeAll();
      end();
      return Promise.resolve({ done: true, value: undefined });
    },
  };
}
