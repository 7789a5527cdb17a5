import { Observable, type Subscriber, type Unsubscribable } from 'rxjs';
import { printError } from '../errors';

/** An observer that never throws. */
export interface Sink<T> {
  next(value: T): void;
  error(error: unknown): void;
  complete(): void;
  /** The filter that the values go to next, if that is known. A sink that wraps another passes it on. */
  readonly inlet?: Inlet | undefined;
  /** Whether nobody sees the values. */
  readonly deaf?: boolean;
  /** Takes a value that an operator of ours has dropped. */
  skip?(value: unknown): void;
  /** Takes a value that a filter would refuse, since it is no event of this copy of rxwire. */
  stray?(value: unknown): void;
}

/** True too for what RxJS makes of a `subscribe` without a `next`. */
export function isDeaf(sink: Sink<never>): boolean {
  if (sink.deaf !== undefined) return sink.deaf;
  const observer = (sink as { destination?: { partialObserver?: { next?: unknown } } | null }).destination
    ?.partialObserver;
  return observer !== undefined && !observer.next;
}

/** One subscription to a filter, as what lies beneath it sees it. */
export interface Inlet {
  /** Subscribes `sink` to stock operators, and keeps an eye on them. */
  subscribeTo<T>(source: Observable<T>, sink: Sink<T>, lifetime: Lifetime): void;
  /** Says that `port`, a session or one of its stages, is about to feed `sink`. */
  expect(port: object, sink: object): void;
}

/** Lets the filters, where a program has any, watch what our Observables send to stock operators. */
export const adoption: { adopt?: <T>(subscriber: Subscriber<T>) => Sink<T> } = {};

/** What is needed here of a Subscription. */
export interface Lifetime {
  readonly closed: boolean;
  add(teardown: Unsubscribable | (() => void)): void;
}

type Teardown = Unsubscribable | (() => void);

/** A {@link Lifetime} at a third of a Subscription's size, for those that every session has. It never forgets a teardown. */
export class Scope implements Lifetime, Unsubscribable {
  /** Most have one, and need no array. Undefined once it is closed. */
  private teardowns: Teardown | Teardown[] | undefined = NONE;

  get closed(): boolean {
    return this.teardowns === undefined;
  }

  add(teardown: Teardown): void {
    const { teardowns } = this;
    if (teardowns) this.teardowns = teardowns === NONE ? teardown : ([] as Teardown[]).concat(teardowns, teardown);
    else run(teardown);
  }

  unsubscribe(): void {
    const { teardowns } = this;
    this.teardowns = undefined;
    if (Array.isArray(teardowns)) teardowns.forEach(run);
    else if (teardowns) run(teardowns);
  }
}

const NONE: never[] = [];

function run(teardown: Teardown): void {
  try {
    if (typeof teardown === 'function') teardown();
    else teardown.unsubscribe();
  } catch (error) {
    // Such as from a user's `finalize`. The other teardowns must still run, and the server go on.
    printError(error);
  }
}

/** Starts to feed `sink`, until `lifetime` is unsubscribed. */
type Attach<T> = (sink: Sink<T>, lifetime: Lifetime) => void;

const ATTACH = Symbol('attach');

/**
 * A plain Observable that {@link link} can also feed from directly. Between two of our own stages this saves
 * RxJS's three wrapper calls an event; any other operator subscribes in the usual way.
 */
export function linkable<T>(attach: Attach<T>): Observable<T> {
  const observable = new Observable<T>((subscriber) => attach(adoption.adopt?.(subscriber) ?? subscriber, subscriber));
  return Object.assign(observable, { [ATTACH]: attach });
}

export function isLinkable(source: Observable<unknown>): boolean {
  return ATTACH in source;
}

/** Feeds `sink` from `source`. Whoever owns `lifetime` unsubscribes it, also after an error or completion. */
export function link<T>(source: Observable<T>, sink: Sink<T>, lifetime: Lifetime): void {
  const attach = (source as { [ATTACH]?: Attach<T> })[ATTACH];
  if (attach) attach(sink, lifetime);
  else if (sink.inlet) sink.inlet.subscribeTo(source, sink, lifetime);
  else lifetime.add(source.subscribe(sink));
}
