import type { Observable, Subscription } from 'rxjs';
import { dispatcher } from '../session/dispatcher';
import { subscribing, type Lifetime, type Sink } from '../support/link';

/** Where many sessions share the operators, a search gives up after this many subscriptions. */
const MAX_VISITS = 1000;

/**
 * The stock operators beneath one subscription to a filter. From outside, an event that they have dropped looks
 * just like one that they delay. But to delay it, an RxJS operator opens a subscription: to a timer, a promise or an
 * inner Observable. So one that has appeared since we subscribed is work in progress.
 */
export class Operators {
  #known: Subscription[] = [];

  /** Events wait until this returns, so that none of their work is taken for part of the operators. */
  subscribe<T>(source: Observable<T>, sink: Sink<T>, lifetime: Lifetime): void {
    const outer = subscribing.inlet;
    dispatcher.inline(() => {
      subscribing.inlet = sink.inlet;
      try {
        const subscription = source.subscribe(sink);
        this.#known = this.#known.filter(({ closed }) => !closed).concat(treeOf([subscription]));
        lifetime.add(subscription);
      } finally {
        subscribing.inlet = outer;
      }
    });
  }

  /** With `inner`, only an inner Observable counts: a bare timer, such as that of `timeout`, does not. */
  findWork(inner = false): Subscription | undefined {
    const fresh = treeOf(this.#known).filter((node) => !this.#known.includes(node));
    return fresh.find((node) => (!inner || 'next' in node) && !treeOf([node]).some(isOurs));
  }
}

function treeOf(roots: Subscription[]): Subscription[] {
  const nodes = new Set(roots.filter(({ closed }) => !closed));
  for (const node of nodes) {
    if (nodes.size >= MAX_VISITS) break;
    if (!isOurs(node)) for (const child of childrenOf(node)) nodes.add(child);
  }
  return [...nodes];
}

/** A subscriber that one of our own Observables feeds is where the operators end. */
function isOurs(node: Subscription): boolean {
  return 'inlet' in node;
}

/** RxJS 7 has no public way to list what a subscription holds. */
function childrenOf(node: Subscription): Subscription[] {
  const { _finalizers: children } = node as unknown as { _finalizers?: object[] | null };
  return (children ?? []).slice(0, MAX_VISITS).filter((child): child is Subscription => '_finalizers' in child);
}
