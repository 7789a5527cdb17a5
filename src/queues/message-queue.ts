import { isBytes } from '../bytes/data';
import { copyIfLent } from '../bytes/lent';
import { keep } from '../support/loans';
import { WriteQueue } from './write-queue';

/** The write queue of a link of messages, in a program that may have loans. The link may keep what it is given. */
export class MessageQueue extends WriteQueue<unknown> {
  override push(message: unknown): void {
    if (typeof message === 'string') super.push(message);
    else super.push(isBytes(message) ? copyIfLent(message) : keep(message));
  }
}
