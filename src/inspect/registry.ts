import type { Channel } from '../contracts/channel';
import { printError } from '../errors';
import { factsOf, whenClosed, type SessionFacts } from '../session/control';
import type { Attached } from './attached';
import { Closes } from './closes';
import { Recordings } from './recordings';
import type { Redaction } from './redaction';

/** The attached sessions. It hears of each twice, when it begins and when it ends, and of none of its messages. */
export class Registry {
  readonly closes: Closes;
  readonly recordings: Recordings;
  readonly #live = new Map<SessionFacts, Attached>();
  #stopped = false;

  constructor(redaction: Redaction, maxCaptureBytes: number) {
    this.closes = new Closes(redaction);
    this.recordings = new Recordings(redaction, maxCaptureBytes);
  }

  get sessions(): Attached[] {
    return [...this.#live.values()];
  }

  add(channel: Channel<never>, name: string | undefined): void {
    const facts = factsOf(channel);
    if (this.#stopped || this.#live.has(facts)) return;
    const session = { channel, name };
    this.#live.set(facts, session);
    this.recordings.began(session);
    whenClosed(channel, this.#closed);
  }

  stop(): void {
    this.#stopped = true;
    this.#live.clear();
    this.recordings.clear();
    this.closes.clear();
  }

  /** It runs inside the session's close, which nothing here may cut short. */
  readonly #closed = (facts: SessionFacts): void => {
    const session = this.#live.get(facts);
    if (!session) return;
    this.#live.delete(facts);
    try {
      this.recordings.closed(session, this.closes.add(session));
    } catch (error) {
      printError(error);
    }
  };
}
