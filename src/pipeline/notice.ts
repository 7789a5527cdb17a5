import type { SessionEvent, SessionSignal } from '../contracts/events';
import type { SessionCore } from '../session/core';
import { CREATED, FAILED, INPUT_ENDED, MILESTONES, OPENED, OPENING } from '../session/milestones';
import type { Port } from '../session/port';

/** What goes up through the stages: an event, or a signal with no channel, which the Observable does not show. */
export type Notice = SessionEvent<unknown> | SessionSignal;

/** Whether it tells of the present, and so passes messages that are held. */
export function isUrgent({ type }: Notice): boolean {
  return type !== 'messageReceived' && type !== 'inputClosed' && type !== 'exceptionCaught';
}

/** 0 if it is none. An exception is one if it is the `failure` of the port that it comes from. */
export function milestoneOf(notice: Notice, failure: Error | undefined): number {
  if (notice.type === 'exceptionCaught') return notice.error === failure ? FAILED : 0;
  return MILESTONES[notice.type] ?? 0;
}

/** What tells of a milestone that has gone up from `port`. */
export function signalOf(milestone: number, { session, failure }: Port<SessionCore>): SessionSignal {
  if (milestone === FAILED && failure) return { type: 'exceptionCaught', error: failure };
  if (milestone === INPUT_ENDED) return { type: 'inputClosed' };
  if (milestone & OPENING)
    return { type: milestone === CREATED ? 'created' : milestone === OPENED ? 'opened' : 'secured' };
  return session.life.signal;
}

export function withoutChannel(notice: Notice & SessionSignal): SessionSignal {
  const signal: SessionSignal & { channel?: unknown } = { ...notice };
  delete signal.channel;
  return signal;
}
