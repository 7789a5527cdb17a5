import type { Session, SessionEvent } from '../contracts/events';
import type { FilterHooks } from '../contracts/filter';
import { link, type Lifetime } from '../support/link';
import { builtIn } from './define-filter';

export interface Follower<In, Out> extends Pick<FilterHooks<In, Out, Out>, 'waiting' | 'borrows'> {
  readonly name: string;
  /** Gets each event of the session's life, though an operator may have dropped it. It must not throw. */
  event(event: SessionEvent<In, Out>): void;
  /** Set if it needs nothing of the core, and so can take the events of another copy of rxwire as they come. */
  readonly anyCopy?: boolean;
  error(error: unknown): void;
  complete(): void;
}

/** Subscribes a handler that ends a pipeline. It runs as a stage, so it does not depend on what the operators let through. */
export function follow<In, Out>(session: Session<In, Out>, follower: Follower<In, Out>, lifetime: Lifetime): void {
  const hooks: FilterHooks<In, Out, Out> = {
    event: (event) => follower.event(event),
    borrows: follower.borrows,
    waiting: () => follower.waiting?.(),
  };
  const sink = {
    next: () => undefined,
    deaf: true,
    ...(follower.anyCopy && { stray: (event: SessionEvent<In, Out>) => follower.event(event) }),
    error: (error: unknown) => follower.error(error),
    complete: () => follower.complete(),
  };
  link(builtIn<In, Out>(follower.name, () => hooks)(session), sink, lifetime);
}
