import type { Attributes } from './attributes';
import type { Address, TlsInfo, TransportInfo } from './channel';

/**
 * One link, as the session core drives it. A transport only moves data: the write queue, holds, timeouts and
 * statistics are the core's. No method is called after `abort`, or after the link has reported `closed`.
 */
export interface Transport<In, Out> {
  readonly info: TransportInfo;
  /** Set if nothing refers to a batch's bytes once its `done` is called. That saves a copy of small writes. */
  readonly releasesWrites?: boolean;
  /**
   * Set if a received chunk may lie in a slab, whose use then passes to the session. Such a link may be given
   * a whole slab in one batch, and must report its progress with that.
   * @internal
   */
  readonly lendsReads?: boolean;
  /** For a link of messages or datagrams: as `writeTakes` of `FilterHooks`. */
  readonly writeTakes?: 'data' | 'values';
  /** True while a link that has not reported `closed` sends nothing more, as in a WebSocket's closing handshake. */
  readonly shut?: boolean;
  /** The addresses must stay readable after the link has closed. */
  readonly localAddress?: Address | undefined;
  readonly remoteAddress?: Address | undefined;
  /** The address that was bound or dialled. */
  readonly serviceAddress?: Address | undefined;
  /** Called once. From here on the transport reports to `host`. */
  start(host: TransportHost<In>): void;
  /** Sends a batch, and calls `done` once the operating system has it. There is one batch at a time. */
  write(batch: Out[], done: () => void): void;
  /** Gives what to queue for `message`, or throws if it can never be sent. Not called on a `'stream'`. */
  prepare?(message: Out): Out;
  /** Asks for no more `received` calls until `resume`. A few that are under way may still come. */
  pause(): void;
  resume(): void;
  /**
   * The session is closing with an error, and `unread` was received but not delivered. A link that has this gets
   * those messages back and stays paused, to offer them to a later session. Otherwise input is thrown away.
   */
  takeBack?(unread: In[]): void;
  /** There is nothing more to write: tell the peer. `error` is the reason for closing, if there is one. */
  end(error: Error | undefined): void;
  /** Follows `end` on a graceful close. Without it the core waits for `closed`, or for the peer to fall silent. */
  close?(): void;
  /** Frees the link at once. `clean` is false if the peer should see a failure. */
  abort(clean: boolean): void;
  /** Replaces the end of the tick as the moment for gathered writes, for links in virtual time. */
  defer?(task: () => void): void;
}

/** What a {@link Transport} reports to. */
export interface TransportHost<In> {
  /** The session's attributes, for what the transport has learned of the peer. */
  readonly attributes: Attributes;
  /** Whether the session is closing or closed. */
  readonly closing: boolean;
  /**
   * Whether a chunk that is received now goes only to filters that borrow it.
   * @internal
   */
  readonly borrows?: boolean;
  /** The peer is reached, so `connectTimeoutMs` is met, though a handshake may follow. */
  connected(): void;
  /** The link is usable; with `tls`, it is secured too. */
  opened(tls?: TlsInfo): void;
  /** TLS is in place. */
  secured(info: TlsInfo): void;
  received(message: In): void;
  /** Bytes have moved, though not yet a whole message or batch, so the link is neither idle nor stalled. */
  progressed(direction: 'reads' | 'writes'): void;
  /** The transport had to give up a received message. */
  dropped(): void;
  /** Something failed, but the link goes on. */
  warn(error: Error): void;
  /** The peer has nothing more to send. */
  inputClosed(): void;
  /** Asks for a graceful close, as `Channel.close` does. */
  close(): void;
  /** Gives the link up, as `Channel.abort` does. */
  abort(error: Error): void;
  /** The link is gone. Without an error, what was received is still delivered. */
  closed(error?: Error, status?: { code: number; reason: string }): void;
}
