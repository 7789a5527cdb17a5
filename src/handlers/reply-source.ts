import { isObservable } from 'rxjs';
import { isData } from '../bytes/data';
import type { Channel } from '../contracts/channel';
import { writeTakes } from '../session/control';
import { isPullable } from '../support/puller';
import { warnOnce } from '../support/warn-once';

/**
 * Whether what a handler has given holds the replies, and is not the reply itself. That is so only where it could
 * not be written: an array is one message to `json`, and a pipe or an `outbound` may take even an Observable.
 */
export function holdsReplies(value: unknown, channel: Channel<never>): boolean {
  if (isData(value) || !(isObservable(value) || isPullable(value))) return false;
  const takes = writeTakes(channel);
  if (takes === 'data') return true;
  const isLive = isObservable(value) || ['next', 'getReader', Symbol.asyncIterator].some((key) => key in Object(value));
  if (takes === 'anything')
    warnOnce(
      'An Observable or an iterable was written as one message, since a pipe or a filter beneath may take it. To write its values, return it from respondMany(), not in a promise',
    );
  return isLive && takes === 'values';
}
