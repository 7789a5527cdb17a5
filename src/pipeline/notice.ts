import type { SessionEvent, SessionSignal } from '../contracts/events';
import { FAILED, MILESTONES } from '../session/milestones';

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

export function withoutChannel(notice: Notice & SessionSignal): SessionSignal {
  const signal: SessionSignal & { channel?: unknown } = { ...notice };
  delete signal.channel;
  return signal;
}
