// A joint is a stage that does nothing, but gives the filter above it one channel for good, whatever comes and goes
// beneath it. Live changes splice joints.
import { Member, type Owner } from './member';
import type { Notice } from './notice';
import { Pipeline } from './pipeline';
import type { Hooks } from './stage';

const NO_OWNER: Owner = { name: '', sink: undefined, setup: ({ hooks }) => hooks, forget: () => undefined };

/** A stretch of a chain, from one joint to another or the same. */
export interface Stretch {
  readonly first: Member;
  readonly last: Member;
}

/** A joint that stands on `lower`, but gets nothing from it until it is spliced in. */
export function addJoint(lower: Member, hooks: Hooks): Member {
  const joint = new Member(lower, NO_OWNER);
  joint.isJoint = true;
  joint.hooks = hooks;
  joint.counted = lower.counted;
  Pipeline.of(lower.session).add(joint);
  joint.start();
  return joint;
}

/** Queues input to go up from `joint`, after the work in progress and ahead of any that comes later. */
export function feed(joint: Member, unread: readonly unknown[], waiting: readonly Notice[]): void {
  const channel = joint.upper;
  for (const message of unread) joint.enqueue({ type: 'messageReceived', channel, message });
  for (const notice of waiting) joint.enqueue({ ...notice, channel });
}
