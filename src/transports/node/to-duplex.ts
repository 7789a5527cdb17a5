import type { Duplex } from 'node:stream';
import type { Data } from '../../bytes/data';
import { toError } from '../../errors';
import type { Session } from '../../session/events';
import { ChannelDuplex } from './channel-duplex';

/**
 * Subscribes to a byte session and gives it as a Node.js stream, with backpressure both ways. `end` half-closes
 * the session, `destroy` aborts it, and a session that fails destroys the stream with its error.
 *
 * @example
 * ```ts
 * await pipeline(createReadStream('a.txt'), toDuplex(connectTcp({ port: 7000 })), process.stdout);
 * ```
 */
export function toDuplex(session: Session<Data, Data>): Duplex {
  const duplex: ChannelDuplex = new ChannelDuplex((channel, error) => {
    if (error || !duplex.writableFinished) channel.abort(error ?? undefined);
  });
  const subscription = session.subscribe({
    next: (event) => duplex.consume(event),
    error: (error) => duplex.destroy(toError(error)),
  });
  return duplex.on('close', () => subscription.unsubscribe());
}
