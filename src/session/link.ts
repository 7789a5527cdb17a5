import { Observable, type Subscription } from 'rxjs';

/** An observer that never throws. */
export interface Sink<T> {
  next(value: T): void;
  error(error: unknown): void;
  complete(): void;
}

/** Starts to feed `sink`, until `lifetime` is unsubscribed. */
type Attach<T> = (sink: Sink<T>, lifetime: Subscription) => void;

const ATTACH = Symbol('attach');

/**
 * A plain Observable that {@link link} can also feed from directly. Between two of our own stages this saves
 * RxJS's three wrapper calls an event; any other operator subscribes in the usual way.
 */
export function linkable<T>(attach: Attach<T>): Observable<T> {
  const observable = new Observable<T>((subscriber) => {
    attach(subscriber, subscriber);
  });
  return Object.defineProperty(observable, ATTACH, { value: attach });
}

/** Feeds `sink` from `source`. Whoever owns `lifetime` unsubscribes it, also after an error or completion. */
export function link<T>(source: Observable<T>, sink: Sink<T>, lifetime: Subscription): void {
  const attach = (source as { [ATTACH]?: Attach<T> })[ATTACH];
  if (attach) attach(sink, lifetime);
  else lifetime.add(source.subscribe(sink));
}
