import { retry, tap, timer, type Observable } from 'rxjs';
import { printError } from '../../errors';
import { LinkedMap } from '../../support/linked-map';
import type { TopicEvent } from '../protocol';

export interface Notice {
  readonly user: string;
  readonly reason: string;
  readonly mayReturn: boolean;
}

/** Without a notice: some may have been missed. */
type Listener = (notice?: Notice) => void;

const MAX_RECENT = 10_000;
const RETRY_MS = 5000;

/** The users who are sent away, as one node hears of them. */
export class SendAways {
  /** How many notices have come. */
  count = 0;
  /** How often some may have been missed. */
  doubts = 0;
  readonly #recent = new LinkedMap<string, { number: number; notice: Notice }>();
  readonly #listeners = new Map<string, Set<Listener>>();

  constructor(events: Observable<TopicEvent<unknown>>) {
    const failed = (error: unknown) => {
      printError(error);
      return timer(RETRY_MS).pipe(tap(() => this.#doubt()));
    };
    events.pipe(retry({ delay: failed })).subscribe((event) => {
      if (event.type === 'gap') this.#doubt();
      else this.#hear(event.value as Notice);
    });
  }

  /** The notice for `user` that has come since there were `count`, if one has. */
  since(count: number, user: string): Notice | undefined {
    const recent = this.#recent.get(user);
    return recent && recent.number > count ? recent.notice : undefined;
  }

  watch(user: string, listener: Listener): () => void {
    const listeners = this.#listeners.get(user) ?? new Set();
    this.#listeners.set(user, listeners.add(listener));
    return () => {
      if (listeners.delete(listener) && listeners.size === 0) this.#listeners.delete(user);
    };
  }

  #hear(notice: Notice): void {
    const recent = this.#recent;
    recent.set(notice.user, { number: ++this.count, notice });
    if (recent.size > MAX_RECENT && recent.oldest) recent.delete(recent.oldest.key);
    for (const listener of [...(this.#listeners.get(notice.user) ?? [])]) listener(notice);
  }

  #doubt(): void {
    this.doubts++;
    for (const listener of [...this.#listeners.values()].flatMap((each) => [...each])) listener();
  }
}
