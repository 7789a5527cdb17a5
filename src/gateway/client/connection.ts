import { ReplaySubject } from 'rxjs';
import type { Data } from '../../bytes/data';
import { backoff, outOfAttempts } from '../../client/backoff';
import type { Session } from '../../contracts/events';
import { RxwireError, codeOf, toError } from '../../errors';
import { factsOf, whenCancelled } from '../../session/control';
import { now } from '../../support/clock';
import { onAbort } from '../../support/on-abort';
import { SchedulerTimer } from '../../support/time';
import { frame } from '../values';
import { Link, type Exchange, type LinkHost } from './link';
import type { GatewayClientOptions, GatewayState } from './types';

const page = globalThis as Partial<
  Record<`${'add' | 'remove'}EventListener`, (type: string, listener: (event: { type: string }) => void) => void>
> & {
  document?: { hidden: boolean };
};
const WAKING = ['online', 'visibilitychange'];

/** The client's way to a gateway: its present link, the next one, and the exchanges that wait for a link. */
export class Connection implements LinkHost {
  readonly states = new ReplaySubject<GatewayState>(1);
  readonly options: GatewayClientOptions;
  readonly delayOf: (attempt: number) => number;
  readonly waitingCalls = new Map<number, Exchange>();
  state!: GatewayState;
  readonly #session: Session<Data, string>;
  readonly #waitingStreams = new Map<number, Exchange>();
  /** The present one, and earlier ones that have work to finish. */
  readonly #links = new Set<Link>();
  readonly #retry = new SchedulerTimer(() => this.#dial());
  #link: Link | undefined;
  #stopWatching: (() => void) | undefined;
  #attempt = 0;
  #lastId = 0;
  #nextCall = 1;

  constructor(session: Session<Data, string>, options: GatewayClientOptions) {
    this.#session = session;
    this.options = options;
    this.delayOf = backoff(options);
    this.#become({ state: 'connecting', error: undefined });
    if (!options.lazy) this.#dial();
  }

  /** Starts `exchange` at the next `flush` that can, and returns its id. */
  add(exchange: Exchange): number {
    if (this.state.state === 'connecting' && !this.#link) this.#dial();
    this.#checkOpen(this.state.error);
    this.requeue(++this.#lastId, exchange);
    return this.#lastId;
  }

  requeue(id: number, exchange: Exchange): void {
    if (this.state.state === 'closed') {
      exchange.end(this.state.error);
      return;
    }
    (exchange.kind === 'call' ? this.waitingCalls : this.#waitingStreams).set(id, exchange);
    if (exchange.kind === 'call') this.#nextCall = Math.min(this.#nextCall, id);
  }

  /** Forgets an exchange, and tells the server if it is still running there. */
  cancel(id: number): void {
    this.send(id, frame(['cancel', id]));
    this.waitingCalls.delete(id);
    this.#waitingStreams.delete(id);
    for (const link of this.#links) link.forget(id);
    this.flush();
  }

  /** Sends a message about a started exchange. */
  send(id: number, message: Data): void {
    for (const link of this.#links) if (link.started.has(id)) link.write(message);
  }

  flush(): void {
    const link = this.#link;
    const start = (waiting: Map<number, Exchange>, id: number) => {
      const exchange = waiting.get(id);
      if (exchange && !exchange.paused && waiting.delete(id)) link?.start(id, exchange);
    };
    for (const other of this.#links) if (other !== link && other.started.size === 0) this.#discard(other);
    for (const id of this.#waitingStreams.keys()) {
      if (!link?.canSend) return;
      start(this.#waitingStreams, id);
    }
    // By id, since a new iterator would step over every call that has left the map.
    while (this.waitingCalls.size > 0 && link?.canSend && link.calls < Number(link.limits?.maxCalls))
      start(this.waitingCalls, this.#nextCall++);
  }

  /** Dials now, unless `link` has been left already. Calls under way, and streams that can't start again, finish on it. */
  reconnect(link = this.#link): void {
    this.#checkOpen();
    if (link !== this.#link) return;
    this.#link = undefined;
    link?.shed(
      (id, { reopen }) => {
        if (reopen) link.write(frame(['cancel', id]));
        return !reopen;
      },
      () => true,
    );
    this.#attempt = 0;
    this.#dial();
    this.flush();
  }

  close(): void {
    const started = [...this.#links].flatMap((link) => [...link.started.values()]);
    for (const link of this.#links) link.started.clear();
    this.#giveUp(undefined, undefined, started);
  }

  /** There will be no next link. An earlier one still finishes its work. */
  #giveUp(error: Error | undefined, status?: Link['status'], started: Exchange[] = []): void {
    const unfinished = [...started, ...this.waitingCalls.values(), ...this.#waitingStreams.values()];
    if (this.state.state !== 'closed') this.state = { state: 'closed', error, ...status };
    this.#link = undefined;
    this.#stopWaiting();
    this.waitingCalls.clear();
    this.#waitingStreams.clear();
    this.flush();
    for (const exchange of unfinished) exchange.end(error);
    this.states.next(this.state);
    this.states.complete();
  }

  changed(link: Link): void {
    if (link === this.#link && link.limits && this.state.state !== 'up') this.#become({ state: 'up' });
    this.flush();
  }

  leaving(link: Link): void {
    if (link === this.#link && this.#mayRetry(link)) this.#wait(link, undefined);
  }

  ended(link: Link, error: Error | undefined): void {
    this.#links.delete(link);
    if (link !== this.#link) {
      this.flush();
      return;
    }
    try {
      const { life, signal } = (link.channel && factsOf(link.channel)) ?? {};
      const { shouldRetry = () => !link.refused && codeOf(error) !== 'UNAUTHORIZED', maxAttempts = 0 } = this.options;
      // The connector's own user has ended it, or it can never work.
      if (signal?.aborted || life?.wanted || codeOf(error) === 'INVALID_STATE') this.#giveUp(error, link.status);
      else if (error && (shouldRetry(error) as unknown) === false) this.#giveUp(error, link.status);
      else if (!this.#mayRetry(link)) this.#giveUp(error ?? outOfAttempts(maxAttempts), link.status);
      else {
        this.#stopWatching = onAbort(signal, () => this.#giveUp(toError(signal?.reason)));
        // Until the next link, its channel is all that the connector's user has to stop with.
        if (link.channel) whenCancelled(link.channel, () => this.#link ?? this.close());
        this.#wait(link, error);
      }
    } catch (thrown) {
      this.#giveUp(toError(thrown));
    }
  }

  #mayRetry({ openedAt }: Link): boolean {
    const { maxAttempts = Infinity, stableMs = 5000 } = this.options;
    if (now() - openedAt >= stableMs) this.#attempt = 0;
    return this.#attempt < maxAttempts;
  }

  #wait({ status }: Link, error: Error | undefined): void {
    // What `shouldRetry` has done may have ended this link's part.
    if (!this.#link) return;
    this.#link = undefined;
    this.#retry.start(this.delayOf(++this.#attempt));
    for (const type of WAKING) page.addEventListener?.(type, this.#wake);
    this.#become({ state: 'retrying', error, ...status });
  }

  readonly #wake = ({ type }: { type: string }): void => {
    if (type === 'online' || !page.document?.hidden) this.reconnect();
  };

  #stopWaiting(): void {
    this.#retry.cancel();
    this.#stopWatching?.();
    for (const type of WAKING) page.removeEventListener?.(type, this.#wake);
  }

  #dial(): void {
    const link = (this.#link = new Link(this));
    this.#stopWaiting();
    this.#links.add(link);
    if (this.state.state !== 'connecting') this.#become({ ...this.state, state: 'connecting' });
    if (link === this.#link) link.dial(this.#session);
  }

  #discard(link: Link): void {
    this.#links.delete(link);
    link.drop(undefined);
    link.subscription.unsubscribe();
  }

  #become(state: GatewayState): void {
    this.states.next((this.state = state));
  }

  #checkOpen(error?: Error): void {
    if (this.state.state === 'closed')
      throw error ?? new RxwireError('CLOSED', 'The gateway client is closed; make a new one');
  }
}
