import type { Channel } from '../../contracts/channel';
import { RxwireError } from '../../errors';
import { changeLink, factsOf } from '../../session/control';
import { StreamTransport } from '../stream/stream-transport';

/**
 * Starts the handshake of a session whose TLS has `start: 'manual'`. What was written before this call goes out
 * in clear, and everything after it encrypted. Input that has arrived but has not been handled is thrown away,
 * since anyone on the path could have put it there. A `secured` event follows.
 *
 * @example
 * ```ts
 * respond((line, channel) => {
 *   if (line !== 'STARTTLS') return '250 OK';
 *   channel.write('220 Go ahead');
 *   return startTls(channel);
 * });
 * ```
 */
export function startTls(channel: Channel<never>): void {
  const { link, life } = factsOf(channel);
  if (life.link === 'gone') return;
  if (!(link instanceof StreamTransport && link.canStartTls && life.link === 'up')) {
    throw new RxwireError(
      'INVALID_STATE',
      "startTls needs an open session whose TLS options have start: 'manual', and works once",
    );
  }
  changeLink(channel, () => link.prepareTls());
}
