import { codeOf } from '../errors';
import { ageOf } from '../pipeline/explain';
import { factsOf } from '../session/control';
import { wallTime } from '../support/clock';
import { identityOf, sourceOf, type Attached } from './attached';
import type { Cause, Close } from './model';
import type { Redaction } from './redaction';
import { oneLine } from './shown';

const MAX_CAUSES = 30;
/** Of each cause, so that a common one does not push out a rare one. */
const MAX_RECENT = 10;

/** How sessions have ended. It keeps nothing of the sessions themselves. */
export class Closes {
  /** The cause that was seen last comes last. */
  readonly #causes = new Map<string, { cause: string; failed: boolean; count: number; recent: Close[] }>();
  readonly #redaction: Redaction;

  constructor(redaction: Redaction) {
    this.#redaction = redaction;
  }

  /** Failures first, and then the most common. */
  get causes(): Cause[] {
    return [...this.#causes.values()].sort((a, b) => Number(b.failed) - Number(a.failed) || b.count - a.count);
  }

  find(id: number): Close | undefined {
    return [...this.#causes.values()].flatMap(({ recent }) => recent).find((close) => close.id === id);
  }

  add(session: Attached): Close {
    const close = this.#closeOf(session);
    const { cause, failed } = close;
    const entry = this.#causes.get(cause) ?? { cause, failed, count: 0, recent: [] };
    entry.count++;
    if (entry.recent.unshift(close) > MAX_RECENT) entry.recent.pop();
    this.#causes.delete(cause);
    if (this.#causes.set(cause, entry).size > MAX_CAUSES) this.#causes.delete([...this.#causes.keys()][0]);
    return close;
  }

  clear(): void {
    this.#causes.clear();
  }

  #closeOf(session: Attached): Close {
    const { id, transport } = session.channel;
    const { life, totals } = factsOf(session.channel);
    const { error, initiator, broke, status } = life.outcome ?? {};
    const code = codeOf(error);
    const by = initiator === 'remote' ? 'by the peer' : 'by us';
    const cause = error
      ? oneLine(typeof code === 'string' ? code : 'Error', 60)
      : `${broke ? 'Aborted' : 'Closed'} ${by}`;
    const remark = error?.message ?? (status && `code ${status.code} ${status.reason}`.trim()) ?? '';
    const message = this.#redaction.remark(remark, { source: sourceOf(session), session: id, stage: transport.name });
    const { bytesRead, bytesWritten } = totals;
    const at = wallTime();
    const ageMs = ageOf(session.channel);
    return { ...identityOf(session), at, cause, failed: error !== undefined, message, ageMs, bytesRead, bytesWritten };
  }
}
