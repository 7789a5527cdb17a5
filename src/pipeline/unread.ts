// When a filter in a live chain is removed, or another is put beneath it, its input is split in two. What it has not
// yet decoded is unread, and takes the new way. What it has decoded goes on upward.
import { keep } from '../support/loans';
import type { Member } from './member';

const changes = ({ hooks }: Member) => hooks.message !== undefined && !hooks.verbatim;

/** How many of a filter's `stages`, from the bottom, take its input as it came. The last of them decodes it. */
function countUndecoded(stages: readonly Member[]): number {
  const decoder =
    stages.find(({ hooks }) => hooks.emits === 'frames') ??
    stages.find((stage) => changes(stage) && 'takeUnread' in stage.hooks && stage.lower.carriesStream) ??
    stages.find(changes) ??
    stages.findLast(({ hooks }) => 'message' in hooks);
  return decoder ? stages.indexOf(decoder) + 1 : 0;
}

/** For a removal. Returns the unread input, which grows as the stages beneath the decoder give up theirs. */
export function cutOff(stages: readonly Member[]): unknown[] {
  const count = countUndecoded(stages);
  const unread: unknown[] = [];
  stages.forEach((stage, index) => {
    if (index === count - 1) {
      unread.push(...unreadOf(stage));
      stage.divert((message) => unread.push(keep(message)));
    } else if (index < count || !stage.hooks.inputClosed) {
      for (const message of unreadOf(stage)) stage.enqueue({ type: 'messageReceived', channel: stage.upper, message });
    }
  });
  return unread;
}

/** For an insertion. Takes the unread input out, oldest first. */
export function pullBack(stages: readonly Member[]): unknown[] {
  const undecoded = stages.slice(0, countUndecoded(stages));
  // What has come out of a decompressor cannot go into it again.
  if (undecoded.slice(0, -1).some(({ hooks }) => hooks.emits)) return [];
  return undecoded.toReversed().flatMap((stage, i) => [...(i > 0 ? stage.takeMessages() : []), ...unreadOf(stage)]);
}

/** A stage without a `message` hook has passed on all that it has seen. */
function unreadOf({ hooks }: Member): unknown[] {
  return (hooks.message && hooks.takeUnread?.()) ?? [];
}
