// How the parts of a session reach each other. Only `session` and `pipeline` may import this.
import type { Channel, HoldKind } from '../contracts/channel';
import type { FilterHooks } from '../contracts/filter';
import type { Marker } from '../queues/write-queue';
import type { Holder } from '../support/holds';

/** What stands behind a channel, and beneath a stage: the session's core, or another stage. */
export interface Port<Session> {
  readonly session: Session;
  /** The port beneath. Beneath a core there is none, unless its session is tunnelled through another. */
  readonly lower?: Port<Session>;
  /** A stage's; empty for plumbing, such as a joint. */
  readonly name?: string;
  /** A stage's, as far as they bear on writes. */
  readonly hooks?: Pick<FilterHooks<never, never, never>, 'writeTakes'> & { readonly write?: unknown };
  /** The channel in the events that go up from here. */
  readonly upper: Channel<unknown>;
  /** The milestones that have gone up from here. */
  readonly passed: number;
  /** How many messages have. */
  readonly emitted: number;
  /** The error with which a filter has failed the session, here or beneath. */
  readonly failure?: Error | undefined;
  /** Whether the messages here are chunks of a byte stream, cut at any place. */
  readonly carriesStream?: boolean | undefined;
  /** False once this port's output is finished. */
  readonly accepting: boolean;
  /** Passes on a message that has been admitted and counted. */
  accept(message: unknown): void;
  /** Without `by` it only passes on a hold that is recorded further up, and must be released just once. */
  holdReads(by?: Holder): () => void;
  /** Calls `marker` when what was written through this port has been sent. */
  mark(marker: Marker): void;
}

export type Passage = 'message' | 'signal' | 'write';

/** Sees what goes up from a port, and what is written to it. It must not throw. */
export type Tap = (port: object, passage: Passage, value: unknown) => void;

/** What the core needs of the list of its stages. A session without filters has none. */
export interface Stages {
  /** Whether the end of input has been through every stage, and no message waits in one. */
  readonly answered: boolean;
  /** Whether a filter's failure is still on its way up. */
  readonly failing: boolean;
  /** How many more messages have come out at the top than went in at the bottom. */
  readonly messagesGained: number;
  /** The sessions that run through a stage. */
  readonly tunnelled: readonly object[];
  /** For the message of a timeout: whose output an end is waiting for. */
  readonly obstacle: string;
  blame(what?: HoldKind): string;
  /** Whether a chunk that is delivered now goes at once to filters that borrow it, and to nobody else. */
  readonly borrows: boolean;
  /** Tells each stage what it has missed of the session's life. */
  catchUp(): void;
  wake(): void;
  peerEnded(): void;
  closing(error: Error | undefined): void;
  finish(done: () => void): void;
  /** Throws away the input that waits in the stages, and all that reaches them before `secured`. */
  dropUnread(): void;
}

/** What the first `write` hook at or beneath `top` takes; undefined if writes reach the link as they are. */
export function encoderBeneath(top: Port<unknown>): 'data' | 'values' | 'anything' | undefined {
  for (let port: Port<unknown> | undefined = top; port?.hooks; port = port.lower) {
    const { write, writeTakes = 'anything' } = port.hooks;
    if (write && writeTakes !== 'as beneath') return writeTakes;
  }
  return undefined;
}
