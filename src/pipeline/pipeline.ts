import type { HoldKind } from '../contracts/channel';
import type { SessionCore } from '../session/core';
import type { Counters } from '../session/counters';
import { blame } from '../session/holders';
import { FAILED, INPUT_ENDED, OPENED } from '../session/milestones';
import type { Stages } from '../session/port';
import type { Member } from './member';
import type { Lower } from './stage';

/** The stages of one session, each after the one beneath it. Behind `share`, two may stand on the same. */
export class Pipeline implements Stages {
  /** Never changed in place, so that a loop over it may add and remove. */
  stages: readonly Member[] = [];
  /** What the stages that have left added to the count of messages. */
  #pastGain = 0;

  static of(session: SessionCore): Pipeline {
    return session.pipeline instanceof Pipeline ? session.pipeline : (session.pipeline = new Pipeline());
  }

  get answered(): boolean {
    return this.stages.every((stage) => stage.disposed || (stage.passed & INPUT_ENDED && !stage.hasWaiting));
  }

  get failing(): boolean {
    return this.stages.some((stage) => stage.lower.passed & ~stage.passed & FAILED);
  }

  get borrows(): boolean {
    const first = this.stages.at(0);
    return first !== undefined && !first.gap && first.lower === first.session && first.borrows;
  }

  get messagesGained(): number {
    return this.stages.reduce((sum, stage) => sum + gainOf(stage), this.#pastGain);
  }

  get tunnelled(): SessionCore[] {
    return this.stages.flatMap(({ hooks }) => hooks.tunnelled ?? []);
  }

  get obstacle(): string {
    const { name = 'a filter' } = this.stages.findLast((stage) => stage.name && stage.unfinished) ?? {};
    return `${name} is still producing output`;
  }

  blame(what?: HoldKind): string {
    return this.stages.length > 0 ? blame(this.stages[0].session, what) : '';
  }

  add(stage: Member): void {
    this.stages = this.stages.concat(stage);
  }

  /** Whether a new stage's messages count: of those that take the same messages, only the first branch's do. */
  wouldCount(stage: Member, takesMessages: boolean): boolean {
    const source = this.#sourceOf(stage);
    const isRival = (other: Member) =>
      other !== stage && other.counted && other.takesMessages && !other.disposed && this.#sourceOf(other) === source;
    return source?.counted !== false && !(takesMessages && this.stages.some(isRival));
  }

  /** Makes `upper` the next stage above `lower`. If that is in a tunnel, or out of one, all above change session. */
  static splice(lower: Member, upper: Member): void {
    const [from, to] = [Pipeline.of(upper.session), Pipeline.of(lower.session)];
    lower.next = upper;
    upper.moveOnto(lower);
    if (lower.session.lower && from !== to && upper.passed & OPENED) {
      // To the filters above, a tunnel that opens beneath them carries on the session that they know.
      to.#pastGain += upper.session.totals.messagesRead;
      lower.session.life.open();
      carryOver(upper.session.counters, lower.session.counters);
    }
    for (const stage of from === to ? [] : from.stages.filter((other) => isAtOrAbove(other, upper))) {
      from.#remove(stage);
      to.#pastGain -= gainOf(stage);
      to.add(stage);
      stage.session = lower.session;
    }
    to.stages = to.stages.toSorted((a, b) => depthOf(a) - depthOf(b));
  }

  catchUp(): void {
    for (const stage of this.stages) {
      stage.catchUp();
      if (stage.disposed) this.#remove(stage);
    }
  }

  wake(): void {
    for (const stage of this.stages.toReversed()) stage.wake();
  }

  peerEnded(): void {
    for (const stage of this.stages) stage.peerEnded();
  }

  closing(error: Error | undefined): void {
    for (const stage of this.stages.toReversed()) if (!stage.disposed) stage.guard(() => stage.hooks.closing?.(error));
  }

  /** A filter that is being removed is finished by its chain. */
  finish(done: () => void): void {
    finishInTurn(() => this.stages.filter(({ removed }) => !removed), done);
  }

  dropUnread(): void {
    for (const stage of this.stages) if (!stage.disposed) stage.dropUnread();
  }

  /** The nearest stage beneath that makes messages; undefined if they come from the core. */
  #sourceOf({ lower }: Member): Member | undefined {
    const beneath = this.stages.find((stage) => stage === lower);
    return !beneath || beneath.takesMessages ? beneath : this.#sourceOf(beneath);
  }

  #remove(stage: Member): void {
    if (!this.stages.includes(stage)) return;
    this.#pastGain += gainOf(stage);
    this.stages = this.stages.filter((other) => other !== stage);
  }
}

/** Finishes the output of each stage, from the top down. The list is asked for at each step, since filters may join. */
export function finishInTurn(stages: () => readonly Member[], done: () => void, finished = new Set<Member>()): void {
  const top = stages().findLast((stage) => !finished.has(stage));
  if (!top) {
    done();
    return;
  }
  // A write that would have to pass a filter that has finished is refused where it is made.
  if (top.hooks.write)
    for (const stage of Pipeline.of(top.session).stages) stage.accepting &&= !isAtOrAbove(stage, top);
  top.finish(() => finishInTurn(stages, done, finished.add(top)));
}

export function isAtOrAbove(port: Lower | undefined, base: Lower): boolean {
  return port !== undefined && (port === base || isAtOrAbove(port.lower, base));
}

function carryOver(from: Counters, to: Counters): void {
  const { bytesRead, bytesWritten, messagesWritten, droppedMessages, idleCounts, createdAt } = from;
  Object.assign(to, { bytesRead, bytesWritten, messagesWritten, droppedMessages, idleCounts, createdAt });
}

function depthOf({ lower }: Lower): number {
  return lower ? depthOf(lower) + 1 : 0;
}

function gainOf({ counted, emitted, taken }: Member): number {
  return counted ? emitted - taken : 0;
}
