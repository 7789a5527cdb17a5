import { RxwireError } from '../../errors';
import type { Channel } from '../../contracts/channel';
import type { SessionCore } from '../../session/core';
import { PortChannel } from '../../session/port';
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
  const port = PortChannel.portOf(channel);
  const { core } = port;
  const link: unknown = core.link;
  if (core.state === 'closed' || !core.linkAlive) return;
  if (!(link instanceof StreamTransport && link.canStartTls && core.hasOpened)) {
    throw new RxwireError(
      'INVALID_STATE',
      "startTls needs an open session whose TLS options have start: 'manual', and works once",
    );
  }
  core.dispatcher.inline(() => {
    const upgrade = link.prepareTls();
    dropUnread(core);
    port.mark(upgrade);
  });
}

/** Throws away all input that has not reached the top of the pipeline. */
function dropUnread({ reader, stages, counters }: SessionCore<unknown, never>): void {
  for (const event of reader.takeWaiting()) {
    if (event.type === 'messageReceived') counters.droppedMessages++;
    else reader.enqueue(event);
  }
  for (const stage of stages) counters.droppedMessages += stage.dropUnread();
}
