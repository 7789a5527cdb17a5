import type { Duplex } from 'node:stream';
import { Subscription } from 'rxjs';
import type { Data } from '../../bytes/data';
import type { Session } from '../../contracts/events';
import { RxwireError, toError } from '../../errors';
import { follow } from '../../pipeline/follow';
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
  let opened = false;
  let failure: Error | undefined;
  const subscription = new Subscription();
  follow(
    session,
    {
      name: 'toDuplex',
      event(event) {
        // A link that never opens may be followed by another, as under `failover`.
        if (event.type === 'closed') failure = event.error;
        opened ||= event.type !== 'created' && event.type !== 'closed';
        if (opened) duplex.consume(event);
      },
      complete() {
        if (!duplex.inputEnded)
          duplex.destroy(failure ?? new RxwireError('CLOSED', 'The pipeline completed before the input had ended'));
      },
      error: (error) => duplex.destroy(toError(error)),
    },
    subscription,
  );
  return duplex.on('close', () => subscription.unsubscribe());
}
