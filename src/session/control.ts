// All that handlers, servers, clients and transports may learn of a session, or do to it, beyond what its channel
// allows. Each of these throws for a channel that this copy of rxwire has not made.
import type { Channel, HoldKind } from '../contracts/channel';
import type { Limits } from '../contracts/session-options';
import type { Transport } from '../contracts/transport';
import type { Holder } from '../support/holds';
import { after } from '../support/time';
import { portOf } from './core';
import type { Totals } from './counters';
import { dispatcher } from './dispatcher';
import type { Lifecycle } from './lifecycle';
import { encoderBeneath } from './port';
import type { Reader } from './reader';

export { STREAM } from './holders';
export { readingTimeOf } from './reader';

type AnyChannel = Channel<never>;
type Reporter = (error: unknown) => void;

export interface SessionFacts {
  readonly link: Transport<unknown, unknown>;
  readonly limits: Limits;
  readonly dialled: boolean;
  /** The signal of its connector. */
  readonly signal: AbortSignal | undefined;
  readonly life: Pick<Lifecycle, 'state' | 'link' | 'outcome' | 'wanted'>;
  readonly reader: Readonly<Pick<Reader, 'input' | 'held' | 'silentSince' | 'time'>>;
  /** False once its output has ended. */
  readonly accepting: boolean;
  readonly totals: Totals;
  /** Where the errors of user code go. */
  readonly reporter: Reporter | undefined;
}

export function factsOf(channel: AnyChannel): SessionFacts {
  return portOf(channel).session;
}

/** False once no write to `channel` will be taken again, though one beneath it may be. */
export function takesWrites(channel: AnyChannel): boolean {
  const port = portOf(channel);
  return port.accepting && port.session.accepting;
}

/** What can be written to `channel`, as far as the filters beneath it have said. */
export function writeTakes(channel: AnyChannel): 'data' | 'values' | 'anything' {
  const { session } = portOf(channel);
  return (
    encoderBeneath(portOf(channel)) ??
    session.link.writeTakes ??
    (session.link.info.framing === 'stream' ? 'data' : 'anything')
  );
}

/** Whether what is written to `channel` reaches the write queue with no filter seeing it. */
export function writesAsTheyAre(channel: AnyChannel): boolean {
  let port = portOf(channel);
  while (port.hooks && !port.hooks.write && port.lower) port = port.lower;
  return !port.hooks;
}

/** Like `channel.hold`, for a holder that is more than a name. */
export function holdAs(channel: AnyChannel, what: HoldKind, by: Holder): () => void {
  return channel.hold(what, by as string);
}

/** Runs `work` with no event of any session delivered meanwhile. */
export function atomically<T>(work: () => T): T {
  return dispatcher.inline(work);
}

/** Runs `task` when no session has anything else to do. */
export function runLast(channel: AnyChannel, task: () => void): void {
  dispatcher.runLast(portOf(channel).session, task);
}

/** Says where the errors of user code go, unless that has been said. */
export function reportTo(channel: AnyChannel, reporter: Reporter | undefined): void {
  portOf(channel).session.reporter ??= reporter;
}

/** Calls `listener` the moment the session closes, ahead of the event. Returns what cancels that. */
export function whenClosed(channel: AnyChannel, listener: (facts: SessionFacts) => void): () => void {
  const { session } = portOf(channel);
  session.whenClosed(listener);
  return () => {
    session.closeListeners = session.closeListeners.filter((other) => other !== listener);
  };
}

/** Calls `listener`, in place of any other, if the user closes or aborts a session that has closed already. */
export function whenCancelled(channel: AnyChannel, listener: () => void): void {
  portOf(channel).session.onCancel = listener;
}

/** Turns `holdReadsWhileUnwritable` off, for an owner that paces the reads itself. */
export function readWhileUnwritable(channel: AnyChannel): void {
  const { session } = portOf(channel);
  session.throttles = false;
  session.unthrottle();
}

/** Counts a message that was given up on purpose. */
export function countDropped(channel: AnyChannel): void {
  portOf(channel).session.dropped();
}

/** Counts a message as received, though it never comes out of the pipeline. */
export function countKept(channel: AnyChannel): void {
  portOf(channel).session.counters.keptMessages++;
}

/** Counts messages that wait to be written above the pipeline; a negative number stops counting them. */
export function countWaiting(channel: AnyChannel, messages: number): void {
  portOf(channel).session.counters.waitingMessages += messages;
}

export interface Ending {
  readonly error?: Error | undefined;
  /** `'reset'` flushes as `'close'` does, but then has the peer see a failure. Default `'close'`. */
  readonly how?: 'close' | 'reset' | 'abort';
  /** How long it may take in all, in place of `closeTimeoutMs`. */
  readonly graceMs?: number | undefined;
}

/** Ends a session, but not as the wish of its user. */
export function endSession(channel: AnyChannel, { error, how, graceMs }: Ending = {}): void {
  const { session } = portOf(channel);
  const { life } = session;
  if (how === 'abort') life.abort(error);
  else life.close(error, how === 'reset');
  if (graceMs === undefined || life.state === 'closed') return;
  const deadline = after(graceMs, () => life.expire(graceMs, 'graceMs'));
  life.deadline?.cancel();
  session.whenClosed(() => deadline.cancel());
}

/**
 * For STARTTLS. Calls `prepare`, throws away all input that has not reached the top of the pipeline, and calls what
 * `prepare` has returned once the writes so far have been sent.
 */
export function changeLink(channel: AnyChannel, prepare: () => () => void): void {
  const port = portOf(channel);
  const { counters, reader, pipeline } = port.session;
  dispatcher.inline(() => {
    const change = prepare();
    counters.droppedMessages += reader.takeWaiting().length;
    pipeline?.dropUnread();
    port.mark(change);
  });
}
