// From outside, an event that stock operators have dropped looks just like one that they delay. But to delay it, an
// RxJS operator opens a subscription: to a timer, a promise or an inner Observable. This file looks for those. It reads
// two fields of RxJS 7 that are not public: what a subscription holds, and where a subscriber sends its values.
import { Subscriber, type Observable, type Subscription } from 'rxjs';
import { adoption, type Inlet, type Lifetime, type Sink } from '../support/link';

/** Each operator keeps its subscriptions in one place, so the newest few there speak for all. */
const NEWEST = 8;
const MAX_NODES = 256;

interface Root {
  readonly operators: Operators;
  readonly inlet: Inlet;
}

/** By the subscriber at the top of the operators. */
const roots = new WeakMap<object, Root>();
/** The subscriptions that make up operators, and so are no work of theirs. */
const standing = new WeakSet<Subscription>();
/** The root that is being subscribed. It is the only way to it from beneath a `share`. */
let subscribing: Root | undefined;

/** The stock operators beneath one subscription to a filter. */
export class Operators {
  /** `'unseen'` if they have delayed an event with no subscription to show for it, as one on `setTimeout` does. */
  delays: 'never' | 'visibly' | 'unseen' = 'never';
  /** How many events have come out. */
  arrivals = 0;
  /** Whether an event is being pushed in. */
  pushing = false;
  /** Their subscriptions, as seen from the top. */
  nodes: Subscription[] = [];
  #top: Subscription | undefined;

  subscribe<T>(source: Observable<T>, sink: Sink<T>, inlet: Inlet, lifetime: Lifetime): void {
    // eslint-disable-next-line @typescript-eslint/no-deprecated -- It must exist before the source is subscribed to.
    const top = new Subscriber(sink);
    const outer = subscribing;
    if (this.#top?.closed !== false) this.#top = top;
    lifetime.add(top);
    adoption.adopt = adopt;
    roots.set(top, (subscribing = { operators: this, inlet }));
    try {
      source.subscribe(top);
    } finally {
      subscribing = outer;
    }
    const nodes = treeOf(top);
    if (this.#top === top) this.nodes = nodes;
    // A feed has done this before the first event, unless there is none yet, or a `share` lies between.
    if (!standing.has(top)) for (const node of nodes) standing.add(node);
  }

  /** With `inner`, only an inner Observable counts: a bare timer, such as that of `timeout`, does not. */
  findWork(feed: Feed | undefined, inner = false): Subscription | undefined {
    const isWork = (child: Subscription) => !standing.has(child) && !child.closed && (!inner || 'next' in child);
    return [...(feed?.nodes ?? []), ...this.nodes].flatMap(childrenOf).find(isWork);
  }
}

/** Where a session or one of its stages feeds the operators. It notices when an event stays in and opens work. */
export class Feed<T = unknown> implements Sink<T>, Inlet {
  /** The operators' subscribers, as seen from here. */
  readonly nodes: readonly Subscription[];
  readonly #subscriber: Sink<T>;
  readonly #root: Root;

  constructor(subscriber: Sink<T>, nodes: readonly Subscription[], root: Root) {
    this.#subscriber = subscriber;
    this.#root = root;
    this.nodes = root.inlet instanceof Feed ? [...nodes, ...root.inlet.nodes] : nodes;
  }

  get inlet(): Inlet {
    return this;
  }

  subscribeTo<U>(source: Observable<U>, sink: Sink<U>, lifetime: Lifetime): void {
    this.#root.operators.subscribe(source, sink, this, lifetime);
  }

  expect(port: object, sink: object): void {
    this.#root.inlet.expect(port, sink instanceof Feed ? sink : this);
  }

  next(value: T): void {
    const { operators } = this.#root;
    const { arrivals, pushing } = operators;
    const before = operators.delays === 'never' ? this.#size() : Infinity;
    operators.pushing = true;
    this.#subscriber.next(value);
    operators.pushing = pushing;
    if (operators.arrivals === arrivals && before < Infinity && this.#size() > before) operators.delays = 'visibly';
  }

  error(error: unknown): void {
    this.#subscriber.error(error);
  }

  complete(): void {
    this.#subscriber.complete();
  }

  #size(): number {
    return sizeOf(this.nodes) + sizeOf(this.#root.operators.nodes);
  }
}

/** Makes a feed of a subscriber to one of our Observables, if its values are on their way to a filter. */
function adopt<T>(subscriber: Subscriber<T>): Sink<T> {
  const nodes: Subscription[] = [];
  for (let node: unknown = subscriber; isSubscription(node); node = Reflect.get(node, 'destination')) nodes.push(node);
  const root = roots.get(nodes[nodes.length - 1]) ?? subscribing;
  // A session that is dialled because of an event is work, and no feed.
  if (!root || root.operators.pushing) return subscriber;
  for (const node of nodes.filter((each) => !standing.has(each))) {
    standing.add(node);
    for (const child of childrenOf(node)) standing.add(child);
  }
  return new Feed(subscriber, nodes, root);
}

function isSubscription(value: unknown): value is Subscription {
  return typeof value === 'object' && value !== null && '_finalizers' in value;
}

function heldBy(node: Subscription): unknown[] | null {
  return (node as unknown as { _finalizers: unknown[] | null })._finalizers;
}

function childrenOf(node: Subscription): Subscription[] {
  return heldBy(node)?.slice(-NEWEST).filter(isSubscription) ?? [];
}

function sizeOf(nodes: readonly Subscription[]): number {
  let size = 0;
  for (const node of nodes) size += heldBy(node)?.length ?? 0;
  return size;
}

function treeOf(top: Subscription): Subscription[] {
  const nodes = new Set([top]);
  for (const node of nodes) if (nodes.size < MAX_NODES) for (const child of childrenOf(node)) nodes.add(child);
  return [...nodes];
}
