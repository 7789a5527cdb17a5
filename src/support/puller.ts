import { isObservable, type ObservableInput } from 'rxjs';
import { RxwireError } from '../errors';

/** A source that gives values only when asked. */
export interface Puller<T> {
  next(): IteratorResult<T> | PromiseLike<IteratorResult<T>>;
  /** Frees the source, whether or not it has been read. */
  stop(): unknown;
}

interface Pullable<T> {
  [Symbol.iterator]?(): Iterator<T>;
  [Symbol.asyncIterator]?(): AsyncIterator<T>;
  getReader?(): { read(): Promise<IteratorResult<T>>; cancel(): Promise<void> };
  destroy?(): void;
}

/** Whether `source` is an iterable or a stream, as opposed to an Observable or a promise. */
export function isPullable(source: unknown): boolean {
  if (isObservable(source) || typeof source !== 'object' || source === null) return false;
  const candidate = source as Pullable<unknown>;
  return ([Symbol.iterator, Symbol.asyncIterator, 'getReader'] as const).some((key) => candidate[key] !== undefined);
}

/** Whether `source` is used up by being read: a stream, or an iterator. */
export function isOneShot(source: unknown): boolean {
  return isPullable(source) && ['next', 'pipe', 'getReader'].some((key) => key in (source as object));
}

/** A promise or a Node.js stream that fails before it is read would end the process. Reading it still gives the error. */
export function keepErrors(source: unknown): void {
  const live = source as
    { catch?(handler: () => void): unknown; on?(event: string, handler: () => void): unknown } | undefined;
  live?.catch?.(() => undefined);
  if (isOneShot(source)) live?.on?.('error', () => undefined);
}

export function pullerOf<T>(input: ObservableInput<T>): Puller<T> {
  const source = input as Pullable<T>;
  const reader = source.getReader?.();
  if (reader) return { next: () => reader.read(), stop: () => reader.cancel() };
  const iterator = source[Symbol.asyncIterator]?.() ?? source[Symbol.iterator]?.();
  if (!iterator) throw new RxwireError('INVALID_STATE', 'The source is not iterable');
  return {
    next: () => iterator.next(),
    stop() {
      // A Node.js stream's iterator frees nothing if it was never started, or while it waits for data.
      source.destroy?.();
      return iterator.return?.();
    },
  };
}
