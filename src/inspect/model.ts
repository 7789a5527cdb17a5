// What the server tells the page. All text in it has been cut, redacted and escaped. Times are ms since 1970.
import type { explain } from '../pipeline/explain';

type StageExplanation = ReturnType<typeof explain>['stages'][number];
export type HoldExplanation = ReturnType<typeof explain>['holds'][number];

export const SORT_KEYS = [
  'id',
  'source',
  'remote',
  'state',
  'bytesIn',
  'bytesOut',
  'messagesIn',
  'messagesOut',
  'queuedBytes',
  'ageMs',
  'heldMs',
] as const;
export type SortKey = (typeof SORT_KEYS)[number];
export const PAGE_SIZE = 100;

export interface ListQuery {
  readonly sort: SortKey;
  readonly descending: boolean;
  /** Words that must all be in a row's id, source, address, state or holder. */
  readonly search: string;
  readonly page: number;
}

/** A second's worth. */
export interface Rates {
  readonly bytesIn: number;
  readonly bytesOut: number;
  readonly messagesIn: number;
  readonly messagesOut: number;
}

export interface Identity {
  readonly id: number;
  readonly source: string;
  readonly remote: string;
}

export interface Row extends Identity, Rates {
  readonly state: string;
  readonly queuedBytes: number;
  readonly ageMs: number;
  /** The owner of its oldest hold, or '' if none has lasted. */
  readonly holder: string;
  readonly heldMs: number;
}

export interface Close extends Identity {
  readonly at: number;
  readonly cause: string;
  readonly failed: boolean;
  readonly message: string;
  readonly ageMs: number;
  readonly bytesRead: number;
  readonly bytesWritten: number;
}

export interface Cause {
  readonly cause: string;
  readonly failed: boolean;
  readonly count: number;
  /** Newest first. */
  readonly recent: readonly Close[];
}

export interface Listing {
  readonly total: Rates & { readonly sessions: number; readonly held: number; readonly queuedBytes: number };
  readonly matches: number;
  /** The last page, if the one asked for is beyond it. */
  readonly page: number;
  readonly rows: readonly Row[];
  readonly causes: readonly Cause[];
}

/** `size` is that of the whole, in bytes or characters. */
export type Shown =
  | { readonly form: 'bytes'; readonly size: number; readonly base64: string }
  | { readonly form: 'text'; readonly size: number; readonly text: string; readonly cut: boolean }
  | { readonly form: 'value' | 'hidden'; readonly text: string }
  | { readonly form: 'signal'; readonly type: string; readonly failed: boolean; readonly text: string };

export interface Marble {
  readonly number: number;
  readonly at: number;
  readonly place: number;
  readonly stage: string;
  readonly direction: 'up' | 'down';
  /** How many went by here this way, since the marble before, that have none. */
  readonly skipped: number;
  readonly shown: Shown;
}

export interface Stage extends StageExplanation {
  readonly place: number;
  /** How many writes have come down to it during the recording. */
  readonly writes: number;
}

export interface CaptureState {
  /** How many bytes of traffic it has. */
  readonly bytes: number;
  readonly fromStart: boolean;
  readonly redacted: boolean;
}

export interface Snapshot extends Identity {
  readonly state: string;
  readonly ageMs: number;
  readonly bytesRead: number;
  readonly bytesWritten: number;
  readonly stages: readonly Stage[];
  readonly holds: readonly HoldExplanation[];
}

/** With neither `close` nor `recorded`, the session is not known. */
export interface Frame {
  readonly close?: Close | undefined;
  readonly recorded?: {
    readonly snapshot: Snapshot;
    /** Those since the frame before. */
    readonly marbles: readonly Marble[];
    readonly capture: CaptureState;
  };
}
