import { Observable } from 'rxjs';
import { codeOf } from '../../errors';
import { now } from '../../support/clock';
import { Fifo } from '../../support/fifo';
import { BOOLEAN, atLeast, checkOptions, rule } from '../../support/options';
import { PacedQueue } from '../../support/paced-queue';
import { after, type Timer } from '../../support/time';
import { UNKNOWN_POSITION, isPosition, protocolError } from '../protocol';
import { frame, pack } from '../values';
import type { Connection } from './connection';
import type { Exchange, Link } from './link';
import type { StreamOptions } from './types';

interface StreamSink {
  next(value: unknown): void;
  /** `position` is where a topic had got to. */
  end(error: Error | undefined, position?: string): void;
}

interface OpenStream {
  consumed(): void;
  readonly cancel: () => void;
}

/** A topic that had been running is opened again after these, as they may pass or be one node's alone. */
const PASSING = /^(INTERNAL|NO_SUCH_ROUTE|TOO_MANY)$/;
const MAX_RETRY_DELAY_MS = 5000;

function open(
  connection: Connection,
  name: string,
  input: unknown,
  options: StreamOptions,
  sink: StreamSink,
): OpenStream {
  checkOptions('stream', options, {
    credit: atLeast(1),
    reopen: BOOLEAN,
    after: rule("a topic event's id", isPosition),
  });
  const { credit = 256 } = options;
  const { serializer, timeoutMs = 30_000 } = connection.options;
  const packed = pack(input, serializer);
  let position = options.after;
  /** Received and not consumed; and consumed, but not yet given back as credit. */
  let [unconsumed, owed] = [0, 0];
  let link: Link | undefined;
  /** From when it is opened again, until it has heard something. */
  let reopening: { since: number; attempts: number } | undefined;
  let retry: Timer | undefined;
  const exchange: Exchange = {
    kind: 'stream',
    reopen: options.reopen ?? true,
    start(own, present) {
      const again = link && !position ? true : undefined;
      if (link && !retry) reopening = { since: now(), attempts: 0 };
      [link, owed, retry] = [present, 0, undefined];
      return frame(['open', own, name, { credit: credit - unconsumed, after: position, again }], packed, serializer);
    },
    end(error) {
      const code = String(codeOf(error));
      retry?.cancel();
      const isClosed = connection.state.state === 'closed';
      // All streams of a client open together on a new link, which may be too fast.
      const mayPass = code === 'RATE_LIMITED' || (position && PASSING.test(code));
      if (isClosed || !reopening || !mayPass || now() - reopening.since >= timeoutMs) {
        sink.end(error, position);
        return;
      }
      exchange.paused = true;
      connection.requeue(id, exchange);
      retry = after(Math.min(connection.delayOf(++reopening.attempts), MAX_RETRY_DELAY_MS), () => {
        exchange.paused = false;
        if (code === 'NO_SUCH_ROUTE') connection.reconnect(link);
        connection.flush();
      });
    },
    receive([type, , first, second]) {
      reopening = undefined;
      if (type === 'result' || type === 'credit') {
        connection.cancel(id);
        sink.end(protocolError('it answered a stream as a call'));
        return;
      }
      if (type !== 'next') position = first as string;
      if (type === 'at') return;
      if (++unconsumed > credit) throw protocolError('it sent more than its credit');
      sink.next(type === 'next' ? first : { type, id: first, ...(type === 'message' && { value: second }) });
    },
  };
  const id = connection.add(exchange);
  return {
    consumed() {
      unconsumed--;
      if (++owed < credit / 2) return;
      const count = owed;
      owed = 0;
      connection.send(id, frame(['credit', id, count]));
    },
    cancel() {
      retry?.cancel();
      connection.cancel(id);
    },
  };
}

export function stream(connection: Connection, name: string, input: unknown, options: StreamOptions = {}) {
  /** Where subscriptions have failed, for those with which `retry` follows them. */
  const failedAt: string[] = [];
  return new Observable((subscriber) => {
    const arrived = new PacedQueue();
    const resumed = failedAt.shift();
    const start = resumed ? { ...options, after: resumed } : options;
    const opened: OpenStream = open(connection, name, input, start, {
      next: (value) =>
        arrived.push(() => {
          subscriber.next(value);
          opened.consumed();
        }),
      end: (error, position) =>
        arrived.push(() => {
          // Twice at one place, it may be the next message that fails. Then the way on is a gap.
          if (error && position && !subscriber.closed)
            failedAt.push(position === resumed ? UNKNOWN_POSITION : position);
          if (error) subscriber.error(error);
          else subscriber.complete();
        }),
    });
    connection.flush();
    return opened.cancel;
  });
}

/** Not a generator, whose `return` would have to wait for the next value. */
export function iterate(
  connection: Connection,
  name: string,
  input: unknown,
  options: StreamOptions = {},
): AsyncIterableIterator<unknown> {
  const values = new Fifo<unknown>();
  const waiters: (() => void)[] = [];
  let opened: OpenStream | undefined;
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
      if (!opened && !ending) {
        opened = open(connection, name, input, options, { next, end });
        connection.flush();
      }
      while (values.length === 0 && !ending) await new Promise<void>((resolve) => waiters.push(resolve));
      if (values.length > 0) {
        opened?.consumed();
        return { value: values.shift() };
      }
      if (ending?.error) throw ending.error;
      return { done: true, value: undefined };
    },
    return() {
      opened?.cancel();
      values.takeAll();
      end();
      return Promise.resolve({ done: true, value: undefined });
    },
  };
}
