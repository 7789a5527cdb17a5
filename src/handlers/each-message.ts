import { Subscription } from 'rxjs';
import type { Channel } from '../contracts/channel';
import type { Session } from '../contracts/events';
import { follow } from '../pipeline/follow';
import { Fifo } from '../support/fifo';
import { keep } from '../support/loans';

const NAME = 'eachMessage';

/**
 * Subscribes to a session for a `for await` loop. Reads are held while the loop's body runs, leaving the loop
 * closes the session, and a session that fails makes the loop throw.
 *
 * @example
 * ```ts
 * for await (const { message, channel } of eachMessage(session.pipe(lines()))) channel.write(await lookUp(message));
 * ```
 */
export async function* eachMessage<In, Out>(
  session: Session<In, Out>,
): AsyncGenerator<{ readonly message: In; readonly channel: Channel<Out> }, void, undefined> {
  const lifetime = new Subscription();
  // More than one waits only if an asynchronous stock operator beneath delivers in spite of the hold.
  const waiting = new Fifo<{ message: In; channel: Channel<Out>; release: () => void }>();
  const closeHolds: (() => void)[] = [];
  let failure: Error | undefined;
  let outcome = undefined as { error?: unknown } | undefined;
  let wake: (() => void) | undefined;
  const end = (result: { error?: unknown }) => {
    outcome = result;
    wake?.();
  };
  try {
    follow(
      session,
      {
        name: NAME,
        anyCopy: true,
        event(event) {
          if (event.type === 'closed') failure = event.error;
          if (event.type === 'inputClosed' && waiting.length > 0) closeHolds.push(event.channel.hold('close', NAME));
          if (event.type !== 'messageReceived') return;
          waiting.push({
            message: keep(event.message),
            channel: event.channel,
            release: event.channel.hold('reads', NAME),
          });
          wake?.();
        },
        error: (error) => {
          end({ error });
        },
        complete: () => {
          end(failure ? { error: failure } : {});
        },
      },
      lifetime,
    );
    while (waiting.length > 0 || !outcome) {
      const oldest = waiting.peek();
      if (!oldest) {
        await new Promise<void>((resolve) => (wake = resolve));
        continue;
      }
      yield { message: oldest.message, channel: oldest.channel };
      waiting.shift().release();
      if (waiting.length === 0) for (const release of closeHolds.splice(0)) release();
    }
    if ('error' in outcome) throw outcome.error;
  } finally {
    lifetime.unsubscribe();
    for (const release of closeHolds) release();
  }
}
