import type { Observable } from 'rxjs';
import type { Channel } from '../contracts/channel';
import type { CodedError } from '../errors';
import type { IdMatching } from './reply-matcher';

/** A client's `request`, for its handshake. The second form can be given to `map`. */
interface HandshakeRequest<In, Out> {
  // eslint-disable-next-line @typescript-eslint/unified-signatures -- An optional parameter would refuse map's index.
  (message: Out, options: RequestOptions<In>): Promise<In>;
  (message: Out): Promise<In>;
}

/** Options of `createClient`. */
export interface ClientOptions<In, Out> {
  /** Matches replies by id. Without it they are matched by order, and the peer must answer every request. */
  byId?: IdMatching<In, Out>;
  /** How long a request may take, waiting included, but for its turn on a `'forget'` bus. Default 30 s. */
  timeoutMs?: number;
  /**
   * What follows when the peer has had a request for all of its `timeoutMs`, and not answered. `'wait'` for the
   * reply (the default), and if it is matched by order send nothing meanwhile; `'abort'` the link; or `'forget'` the
   * request, where no reply can come so late. If this is left out, a link whose every place is owed is aborted.
   */
  afterTimeout?: 'wait' | 'abort' | 'forget';
  /** How many requests may be unanswered on the link. Default 1024, or 1 with `'forget'` and no `byId`. */
  maxInFlight?: number;
  /** How many more may wait, for a place or for a link; beyond that they fail with QUEUE_FULL. Default 10,000. */
  maxQueued?: number;
  /** Runs first on each link, while other requests wait. If it fails, the link is aborted with its error. */
  handshake?: (request: HandshakeRequest<In, Out>, channel: Channel<Out>) => unknown;
  /** Tells the messages that answer no request, such as a greeting. */
  isNotification?: (message: In) => boolean;
  /** Gets the messages that answer no request. With neither this nor a subscriber to `notifications`, they are counted as dropped. */
  onNotification?: (message: In) => unknown;
  /** How many promises of `onNotification` may be pending before further notifications wait. Default Infinity. */
  notificationConcurrency?: number;
  /**
   * How many notifications may wait, while replies are read past them. Then reads are held; and while no reply is
   * awaited, from a tenth of this on. Default 10,000.
   */
  maxNotifications?: number;
}

/** Options of one message that has no reply. */
export interface SendOptions {
  timeoutMs?: number;
  /** Aborting it rejects the call with the signal's reason. */
  signal?: AbortSignal;
  /** Allows sending it again on the next link, if this one drops before the call has ended. Default false. */
  resend?: boolean;
}

/** Options of one request. */
export interface RequestOptions<In = unknown> extends SendOptions {
  /** Tells this request's reply, in place of `byId` or the order. It must match no other message, and is asked first. */
  isReply?: (message: In) => boolean;
}

/** Requests, replies and notifications over a session. */
export interface Client<In, Out> {
  /** `'connecting'` until a link is open and its handshake done, and again between links. */
  readonly state: 'connecting' | 'up' | 'closed';
  /** Resolves when the session has ended for good, with its error if it had one. */
  readonly closed: Promise<CodedError | undefined>;
  /**
   * The messages that answer no request, from now on and over all links. It ends as the session does. The operators
   * of `rxwire/operators` can hold it, and replies still get through, up to `maxNotifications`.
   */
  readonly notifications: Observable<In>;
  /** Resolves with the reply. */
  request(message: Out, options?: RequestOptions<In>): Promise<In>;
  /** Sends a message that has no reply, in order with the requests. Resolves when it has reached the operating system. */
  send(message: Out, options?: SendOptions): Promise<void>;
  /** Takes no more requests, lets the pending ones end, and closes the session. */
  close(): Promise<void>;
}
