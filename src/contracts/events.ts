import type { Observable, OperatorFunction } from 'rxjs';
import type { Data } from '../bytes/data';
import type { CodedError } from '../errors';
import type { Channel } from './channel';

/** The events of one link, from `created` to `closed`. */
export type Session<In, Out = In> = Observable<SessionEvent<In, Out>>;

/** A session that carries bytes. */
export type ByteSession = Session<Uint8Array, Data>;

/** An RxJS operator that turns a session of `In` and `Out` into one of `NextIn` and `NextOut`. */
export type Filter<In, Out, NextIn = In, NextOut = Out> = OperatorFunction<
  SessionEvent<In, Out>,
  SessionEvent<NextIn, NextOut>
>;

/** The events that carry no received message, by type. A filter adds its own through declaration merging. */
export interface SessionSignals {
  created: { readonly type: 'created' };
  opened: { readonly type: 'opened' };
  idle: { readonly type: 'idle'; readonly status: 'reader' | 'writer' | 'both'; readonly count: number };
  writabilityChanged: { readonly type: 'writabilityChanged'; readonly writable: boolean };
  secured: { readonly type: 'secured' };
  messageSent: { readonly type: 'messageSent'; readonly message: unknown };
  inputClosed: { readonly type: 'inputClosed' };
  exceptionCaught: { readonly type: 'exceptionCaught'; readonly error: CodedError };
  closed: {
    readonly type: 'closed';
    readonly initiator: 'local' | 'remote';
    readonly error?: CodedError;
    readonly unsentBytes: number;
    /** The close code, on transports that have one. */
    readonly code?: number;
    readonly reason?: string;
  };
}

/** An event other than `messageReceived`, without its channel. */
export type SessionSignal = SessionSignals[keyof SessionSignals];

/** Open union: later releases add members, and so may filters. Filters pass on the ones they don't know. */
export type SessionEvent<In, Out = In> = { readonly channel: Channel<Out> } & (
  { readonly type: 'messageReceived'; readonly message: In } | SessionSignal
);
