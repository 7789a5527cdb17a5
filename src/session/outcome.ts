/** How a session has ended, or is ending. Each field is a fact of its own: none follows from another. */
export interface Outcome {
  /** Who was the first to stop sending. */
  initiator: 'local' | 'remote';
  /** The first thing that went wrong. */
  error?: Error | undefined;
  /** Whether the link failed or was aborted, so that what went over it may be cut short. */
  broke?: boolean;
  /** Whether the user wants no more of it: by closing or aborting without an error, or by unsubscribing. */
  cancelled?: boolean;
  /** What the peer closed with, on transports that say. */
  status?: { code: number; reason: string } | undefined;
}
