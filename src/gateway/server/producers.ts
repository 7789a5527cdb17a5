// How a stream that is no topic gets its values: pulled, or pushed.
import { Subscription, takeWhile, type Observable, type ObservableInput } from 'rxjs';
import type { Data } from '../../bytes/data';
import { Fifo } from '../../support/fifo';
import { Gate } from '../../support/gate';
import { isPromiseLike } from '../../support/promise-like';
import { keepErrors, pullerOf } from '../../support/puller';
import { Refusal } from './refusal';
import type { StreamPolicy } from './routes';

/** The client's end of one stream. */
export interface Outlet {
  readonly id: number;
  readonly credit: number;
  /** How many values may be sent now: the credit, or 0 while the connection is unwritable. */
  readonly room: number;
  /** The message that carries a value of this stream. */
  encode(value: unknown): Data;
  /** Sends a message that uses one credit. */
  send(message: Data): void;
  /** Sends one that uses none. */
  note(message: Data): void;
  /** Counts messages and bytes that wait on this connection; false if they are over its limit. */
  buffer(messages: number, bytes: number): boolean;
  dropped(): void;
  end(): void;
  fail(error: unknown): void;
  /** Closes the connection, so that the client opens its streams again on its next link. */
  disconnect(): void;
  /** For an error that comes when the stream is over. */
  report(error: unknown): void;
}

export interface Producer {
  /** The outlet may have more room. */
  resume(): void;
  /** A promise says that its work goes on until then. It never rejects. */
  stop(): Promise<unknown> | void;
}

export function pulled(source: ObservableInput<unknown>, outlet: Outlet): Producer {
  keepErrors(source);
  const puller = pullerOf(source);
  let state = 'idle' as 'idle' | 'pulling' | 'over';

  function take(result: IteratorResult<unknown>): void {
    if (state === 'over') return;
    if (result.done) outlet.end();
    else {
      state = 'idle';
      outlet.send(outlet.encode(result.value));
    }
  }

  function resume(first?: IteratorResult<unknown>): void {
    try {
      if (first) take(first);
      while (state === 'idle' && outlet.room > 0) {
        state = 'pulling';
        const result = puller.next();
        if ('then' in result) result.then(resume, (error: unknown) => state === 'over' || outlet.fail(error));
        else take(result);
      }
    } catch (error) {
      outlet.fail(error);
    }
  }

  return {
    resume: () => resume(),
    stop() {
      const waiting = state === 'pulling';
      state = 'over';
      // A generator goes on until its next `yield`.
      const stopped = puller.stop();
      if (isPromiseLike(stopped))
        return Promise.resolve(stopped).catch((error: unknown) => waiting || outlet.report(error));
    },
  };
}

function fallenBehind(limit: string): Refusal {
  return new Refusal('STREAM_OVERFLOW', `The client has fallen behind this stream, and ${limit}`);
}

export function pushed(source: Observable<unknown>, policy: StreamPolicy<unknown>, outlet: Outlet): Producer {
  const { overflow = 'queue', key, maxQueued = 10_000 } = policy;
  const queue = new Fifo<{ key: unknown; message: Data }>();
  const byKey = new Map<unknown, { message: Data }>();
  const subscription = new Subscription();
  const gate = new Gate();
  let started = false;
  /** How the source ended, until the values before that have gone. */
  let ending: { error?: unknown } | undefined;

  function push(value: unknown): void {
    const mustWait = queue.length > 0 || outlet.room === 0;
    // What has credit waits only for the link, perhaps behind a neighbour, and is no sign of a slow consumer.
    const overCredit = queue.length >= outlet.credit;
    if (mustWait && overflow === 'drop' && (overCredit || queue.length >= maxQueued)) {
      outlet.dropped();
      return;
    }
    if (overCredit && overflow === 'fail') throw fallenBehind("the route's overflow is 'fail'");
    const message = outlet.encode(value);
    if (mustWait) keep({ key: key?.(value), message });
    else outlet.send(message);
    if (overflow === 'hold' && (queue.length > 0 || outlet.room === 0) && !subscription.closed)
      gate.shut('a gateway stream');
  }

  function keep(item: { key: unknown; message: Data }): void {
    const older = byKey.get(item.key);
    const fits = outlet.buffer(older ? 0 : 1, item.message.length - (older?.message.length ?? 0));
    if (!fits && overflow === 'drop') {
      outlet.buffer(-1, -item.message.length);
      outlet.dropped();
      return;
    }
    if (older) {
      older.message = item.message;
      outlet.dropped();
    } else {
      queue.push(item);
      if (overflow === 'latest') byKey.set(item.key, item);
    }
    if (!fits) throw fallenBehind("the gateway's maxBufferedBytes or maxTotalBufferedBytes is reached");
    if (queue.length > maxQueued) throw fallenBehind(`the route's maxQueued is ${maxQueued}`);
  }

  function shift(): Data {
    const item = queue.shift();
    byKey.delete(item.key);
    outlet.buffer(-1, -item.message.length);
    return item.message;
  }

  function resume(): void {
    if (!started) start();
    while (queue.length > 0 && outlet.room > 0) outlet.send(shift());
    if (outlet.room > 0) gate.open();
    if (queue.length > 0 || !ending) return;
    const outcome = ending;
    ending = undefined;
    if ('error' in outcome) outlet.fail(outcome.error);
    else outlet.end();
  }

  function start(): void {
    started = true;
    const finish = (outcome: { error?: unknown }) => {
      ending = outcome;
      resume();
    };
    // takeWhile also stops a synchronous source, which has not returned its subscription yet.
    subscription.add(
      source.pipe(takeWhile(() => !subscription.closed)).subscribe({
        next(value) {
          try {
            push(value);
          } catch (error) {
            outlet.fail(error);
          }
        },
        error: (error: unknown) => finish({ error }),
        complete: () => finish({}),
      }),
    );
  }

  return {
    resume,
    stop() {
      if (ending && 'error' in ending) outlet.fail(ending.error);
      ending = undefined;
      while (queue.length > 0) shift();
      subscription.unsubscribe();
      gate.open();
    },
  };
}
