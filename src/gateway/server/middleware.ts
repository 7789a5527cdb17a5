import type { Channel } from '../../contracts/channel';
import { RxwireError } from '../../errors';

/** What a route knows of its caller. */
export interface RouteContext<Identity> {
  /** What `authenticate` returned last. */
  readonly identity: Identity;
  readonly channel: Channel<never>;
  /** Fires when the client cancels or leaves. */
  readonly signal: AbortSignal;
}

/** What middleware knows of a call, a stream or an upload. */
export interface MiddlewareContext<Identity> extends RouteContext<Identity> {
  /** Its whole name, such as `'admin.ban'`. */
  readonly route: string;
  readonly kind: 'call' | 'stream' | 'upload';
  /** As it was sent: the schema checks it only after the middleware. */
  readonly input: unknown;
}

/** What `next` gives, and middleware returns. It carries the type of what was added to the context. */
export interface Passed<Added> {
  readonly '~added': Added;
}

/**
 * Runs around a route. It refuses by throwing, and otherwise returns what `next` gives. `next` takes what to add to
 * the context; it settles when the call has its result or the stream is over, and rejects with the route's error.
 */
export type Middleware<Identity = unknown, Added = unknown, Earlier = unknown> = (
  context: MiddlewareContext<Identity> & Earlier,
  next: { (): Promise<Passed<object>>; <More extends object>(more: More): Promise<Passed<More>> },
) => PromiseLike<Passed<Added>>;

const PASSED = {} as Passed<never>;

/** The getters of `context` stay live. */
export function grown<Context extends object>(context: Context, more: object): Context {
  const members = { ...Object.getOwnPropertyDescriptors(context), ...Object.getOwnPropertyDescriptors(more) };
  return Object.defineProperties({}, members) as Context;
}

/** Nothing here waits on the way in, so a route behind synchronous middleware takes effect in its message's turn. */
export async function runMiddleware(
  chain: readonly Middleware[],
  context: MiddlewareContext<unknown>,
  inner: {
    route(context: MiddlewareContext<unknown>): Promise<void>;
    /** Work has begun that may outlast the middleware around it. It never rejects. */
    began(work: Promise<unknown>): void;
  },
): Promise<void> {
  if (chain.length === 0) return inner.route(context);
  const calls: Promise<Passed<never>>[] = [];
  await chain[0](context, (more?: object) => {
    if (calls.length > 0) throw new RxwireError('INVALID_STATE', 'Middleware may call next only once');
    calls.push(runMiddleware(chain.slice(1), more ? grown(context, more) : context, inner).then(() => PASSED));
    inner.began(calls[0].catch(() => undefined));
    return calls[0];
  });
  if (calls.length === 0) throw new RxwireError('INVALID_STATE', 'Middleware must call next, or throw');
  // Middleware that catches the route's error can replace it, but has no result to give in its place.
  await calls[0];
}
