import {
  BOOLEAN,
  DURATION,
  FUNCTION,
  LIMIT,
  atLeast,
  checkOptions,
  invalidOption,
  rule,
  type Rule,
} from '../support/options';
import type { Service } from './channel';

/** The limits of a session, on any transport. */
export interface SessionOptions {
  /** Above this many queued bytes the session is unwritable. Default 64 KiB. */
  highWaterMark?: number;
  /** At this many it is writable again. Default half of `highWaterMark`. */
  lowWaterMark?: number;
  /** A write that finds more than this queued aborts the session with WRITE_OVERFLOW. Default 32 MiB. */
  maxQueuedBytes?: number;
  /** How long queued bytes may go without progress. Default 60 s. */
  writeTimeoutMs?: number;
  /** How long a graceful close may take. Default 30 s. */
  closeTimeoutMs?: number;
  /** Default true where accepted, false where dialled. */
  holdReadsWhileUnwritable?: boolean;
}

/** The options of every acceptor. */
export interface AcceptorOptions extends SessionOptions {
  /** Connections beyond this many live sessions are refused. Default 100,000. */
  maxSessions?: number;
  /** How long a session waits for a subscriber. Default 10 s, or `closeTimeoutMs` if that is less. */
  subscribeTimeoutMs?: number;
  /** Called once the acceptor is bound. */
  onListening?: (service: Service) => void;
  /** Aborting it shuts the service down gracefully. */
  signal?: AbortSignal;
}

/** The options of every connector. */
export interface ConnectorOptions extends SessionOptions {
  /** How long it may take to reach the peer. Default 30 s. */
  connectTimeoutMs?: number;
  /** Aborting it aborts the session, with the signal's reason. */
  signal?: AbortSignal;
}

export const DEFAULT_CONNECT_TIMEOUT_MS = 30_000;

export type Limits = Readonly<Required<SessionOptions>>;

export const SIGNAL = rule(
  'an AbortSignal',
  (value) => typeof (value as Partial<AbortSignal> | null)?.aborted === 'boolean',
);

export const SESSION_RULES = {
  highWaterMark: atLeast(0),
  lowWaterMark: atLeast(0),
  maxQueuedBytes: LIMIT,
  writeTimeoutMs: DURATION,
  closeTimeoutMs: DURATION,
  holdReadsWhileUnwritable: BOOLEAN,
};
export const ACCEPTOR_RULES = {
  maxSessions: LIMIT,
  subscribeTimeoutMs: DURATION,
  onListening: FUNCTION,
  signal: SIGNAL,
};
export const CONNECTOR_RULES = { connectTimeoutMs: DURATION, signal: SIGNAL };

/** Checks `options` against the session's rules and `rules`, and fills in the defaults. */
export function limitsOf(
  caller: string,
  options: SessionOptions,
  accepted: boolean,
  rules: Record<string, Rule>,
): Limits {
  checkOptions(caller, options, { ...SESSION_RULES, ...rules });
  const {
    maxQueuedBytes = Math.max(32 * 1024 * 1024, options.highWaterMark ?? 0),
    highWaterMark = Math.min(64 * 1024, maxQueuedBytes),
    lowWaterMark = Math.floor(highWaterMark / 2),
    writeTimeoutMs = 60_000,
    closeTimeoutMs = 30_000,
    holdReadsWhileUnwritable = accepted,
  } = options;
  if (lowWaterMark > highWaterMark) {
    throw invalidOption(caller, `lowWaterMark (${lowWaterMark}) must not be above highWaterMark (${highWaterMark})`);
  }
  if (highWaterMark > maxQueuedBytes) {
    throw invalidOption(
      caller,
      `highWaterMark (${highWaterMark}) must not be above maxQueuedBytes (${maxQueuedBytes})`,
    );
  }
  return { highWaterMark, lowWaterMark, maxQueuedBytes, writeTimeoutMs, closeTimeoutMs, holdReadsWhileUnwritable };
}
