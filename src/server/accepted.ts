import { RxwireError } from '../errors';
import { SessionCore, type CoreOptions } from '../session/core';
import type { Session } from '../contracts/events';
import { linkable } from '../support/link';
import { streamQueueFor } from '../queues/stream-queue';
import { after } from '../support/time';
import type { Transport } from '../contracts/transport';

/** The session of a link that exists already, and has no acceptor. */
export function singleSession<In, Out>(
  transport: Transport<In, Out>,
  options: Omit<CoreOptions, 'streamQueue'>,
  timeoutMs: number,
): Session<In, Out> {
  const core = new SessionCore(transport, { ...options, streamQueue: streamQueueFor(transport) });
  let session!: Session<In, Out>;
  core.start();
  offerSession(core, timeoutMs, (offered) => (session = offered));
  return session;
}

/** Hands a session that already exists to `offer`. It takes one subscriber, and waits `timeoutMs` for it. */
export function offerSession<In, Out>(
  core: SessionCore<In, Out>,
  timeoutMs: number,
  offer: (session: Session<In, Out>) => void,
): void {
  const claim = { taken: false };
  offer(
    linkable((sink, lifetime) => {
      if (claim.taken) {
        sink.error(
          new RxwireError('ALREADY_SUBSCRIBED', 'An accepted session takes one subscriber; use share() for more'),
        );
        return;
      }
      claim.taken = true;
      core.startTimer?.cancel();
      core.attach(sink, lifetime);
    }),
  );
  if (claim.taken || core.state === 'closed') return;
  core.startTimer = after(timeoutMs, () => {
    const problem = `Nobody subscribed to the session in ${timeoutMs} ms; subscribeTimeoutMs sets this limit`;
    core.terminate(new RxwireError('SUBSCRIBE_TIMEOUT', problem), true);
  });
}
