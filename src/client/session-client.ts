import { Subscription, type Observable } from 'rxjs';
import type { Channel } from '../contracts/channel';
import type { Session, SessionEvent } from '../contracts/events';
import { SIGNAL } from '../contracts/session-options';
import { RxwireError, escapeText, codeOf, toError } from '../errors';
import { whileHeld, whileUnread } from '../pipeline/explain';
import { follow } from '../pipeline/follow';
import { countDropped, holdAs } from '../session/control';
import { counted } from '../support/counted';
import { LinkedMap } from '../support/linked-map';
import { keep } from '../support/loans';
import { onAbort } from '../support/on-abort';
import { BOOLEAN, DURATION, FUNCTION, checkOptions } from '../support/options';
import { after } from '../support/time';
import { Line, type Call } from './line';
import { Notifications } from './notifications';
import type { Client, ClientOptions, RequestOptions, SendOptions } from './types';

const SEND_RULES = { timeoutMs: DURATION, signal: SIGNAL, resend: BOOLEAN };
const REQUEST_RULES = { ...SEND_RULES, isReply: FUNCTION };

/** A client over all of its links: the calls that wait for one, and its end. */
export class SessionClient<In, Out> implements Client<In, Out> {
  readonly closed: Promise<Error | undefined>;
  readonly #options: ClientOptions<In, Out>;
  readonly #lifetime = new Subscription();
  readonly #queue = new LinkedMap<Call<In, Out>>();
  readonly #notifications: Notifications<In>;
  #line: Line<In, Out> | undefined;
  #channel: Channel<Out> | undefined;
  readonly #holds: Record<'reads' | 'close', (() => void) | undefined> = { reads: undefined, close: undefined };
  #lastError: Error | undefined;
  #closing = false;
  #sending = false;

  constructor(session: Session<In, Out>, options: ClientOptions<In, Out>) {
    this.#options = options;
    this.#notifications = new Notifications(options, () => this.#pace());
    this.closed = new Promise((resolve) => this.#lifetime.add(() => resolve(this.#lastError)));
    this.#lifetime.add(() => this.#notifications.end(this.#closing ? undefined : this.#lastError));
    const error = (thrown: unknown) => {
      this.#lastError = toError(thrown);
      this.#finish();
    };
    const event = (each: SessionEvent<In, Out>) => this.#receive(each);
    const [waiting, complete] = [() => this.#describe(), () => this.#finish()];
    follow(session, { name: 'createClient', event, waiting, error, complete }, this.#lifetime);
  }

  get state(): Client<In, Out>['state'] {
    if (this.#lifetime.closed) return 'closed';
    return this.#line?.ready ? 'up' : 'connecting';
  }

  get notifications(): Observable<In> {
    return this.#notifications.observable;
  }

  /** Whether the link still owes the reply to a request that has been given up. */
  get hung(): boolean {
    return this.#line !== undefined && (this.#line.silent || this.#line.owed);
  }

  /** Whether a call is still waiting. */
  get busy(): boolean {
    return this.#queue.size > 0 || !!this.#line?.inFlight.size;
  }

  /** Fails what is pending, and frees the link at once. */
  abort(): void {
    this.#closing = true;
    this.#channel?.abort();
    this.#finish();
  }

  async request(message: Out, options: RequestOptions<In> = {}): Promise<In> {
    checkOptions('request', options, REQUEST_RULES);
    this.#admit();
    return this.#submit(message, options, true, this.#queue) as Promise<In>;
  }

  async send(message: Out, options: SendOptions = {}): Promise<void> {
    checkOptions('send', options, SEND_RULES);
    this.#admit();
    await this.#submit(message, { ...options, isReply: undefined }, false, this.#queue);
  }

  async close(): Promise<void> {
    this.#closing = true;
    this.#advance();
    await this.closed;
  }

  #admit(): void {
    const { maxQueued = 10_000 } = this.#options;
    if (this.#closing || this.#lifetime.closed)
      throw (this.#closing ? undefined : this.#lastError) ?? new RxwireError('CLOSED', 'The client is closed');
    if (this.#queue.size >= maxQueued)
      throw new RxwireError('QUEUE_FULL', `${maxQueued} requests are waiting to be sent; maxQueued sets this limit`);
  }

  #submit(
    message: Out,
    options: RequestOptions<In>,
    hasReply: boolean,
    queue: LinkedMap<Call<In, Out>>,
  ): Promise<In | undefined> {
    const { signal, isReply, resend = false, timeoutMs = this.#options.timeoutMs ?? 30_000 } = options;
    return new Promise((resolve, reject) => {
      signal?.throwIfAborted();
      const call: Call<In, Out> = {
        message,
        resend,
        timeoutMs,
        hasReply,
        isReply,
        restart: () => timer.start(timeoutMs),
        settle: (outcome) => {
          timer.cancel();
          stopWatching();
          queue.delete(call);
          this.#queue.delete(call);
          if ('error' in outcome) reject(toError(outcome.error));
          else resolve(outcome.reply);
          this.#line?.remove(call, 'error' in outcome ? kindOf(outcome.error) : undefined);
          this.#advance();
        },
      };
      const giveUp = (error: unknown) => {
        const line = this.#line;
        if (line && (line.inFlight.has(call) || !line.ready)) line.silent = true;
        call.settle({ error });
      };
      const stopWatching = onAbort(signal, () => giveUp(signal?.reason));
      const timer = after(timeoutMs, () => {
        if (this.#line?.takesTurns && !this.#line.inFlight.has(call)) {
          call.restart();
          return;
        }
        const channel = this.#channel;
        const held = channel ? whileHeld(channel, 'reads', 'writes') : '';
        const problem = `${this.#describeTimeout(call, queue, held)}${channel ? whileUnread(channel) : ''}; timeoutMs sets this limit`;
        giveUp(new RxwireError('REQUEST_TIMEOUT', problem, { cause: this.#lastError }));
      });

      keep(call.message);
      queue.set(call);
      this.#advance();
    });
  }

  #describe(): string {
    const line = this.#line;
    const unsent = this.#queue.size + (line?.handshakeQueue.size ?? 0);
    const { waiting } = this.#notifications;
    return [
      line?.ready === false && 'a handshake that has not finished',
      line?.inFlight.size && `${counted(line.inFlight.size, 'call')} under way`,
      unsent && `${counted(unsent, 'call')} to send`,
      waiting && `${counted(waiting, 'notification')} to deliver`,
    ]
      .filter(Boolean)
      .join('; ');
  }

  /** `held` names the present holders, if there are any. */
  #describeTimeout(call: Call<In, Out>, queue: LinkedMap<Call<In, Out>>, held: string): string {
    const line = this.#line;
    const within = `in ${call.timeoutMs} ms`;
    const backlog = this.#holds.reads && `${this.#notifications.waiting} notifications wait; see maxNotifications`;
    if (line && call.hasReply && line.inFlight.has(call)) {
      const heldMs = line.heldMs(call);
      if (heldMs < call.timeoutMs / 10 || (held && !backlog)) return `No reply came ${within}${held}`;
      return `No reply came ${within}, but for ${heldMs} ms our own side held reads${backlog ? `: ${backlog}` : ''}${held}`;
    }
    let cause = `no link is open${this.#lastError ? ` (the last one failed: ${escapeText(this.#lastError.message)})` : ''}`;
    if (line && !line.ready && queue === this.#queue) cause = 'the handshake is still pending';
    else if (line) cause = line.obstacle(queue.oldest?.key ?? call) ?? 'it has not left the write queue';
    return `The ${call.hasReply ? 'request' : 'message'} could not be sent ${within}: ${cause}${backlog ? `, and ${backlog}` : ''}${held}`;
  }

  #receive(event: SessionEvent<In, Out>): void {
    this.#channel = event.channel;
    try {
      if (event.type === 'messageReceived') this.#match(event.message, event.channel);
      // A reply that a decoder has skipped would shift all those behind it.
      else if (event.type === 'exceptionCaught' && this.#line?.dependsOnOrder) throw event.error;
      else if (event.type === 'opened') this.#open(event.channel);
      else if (event.type === 'closed') {
        this.#lastError = event.error;
        this.#channel = undefined;
        this.#drop();
      }
    } catch (error) {
      event.channel.abort(toError(error));
    }
    this.#advance();
  }

  #open(channel: Channel<Out>): void {
    const { handshake } = this.#options;
    const line = (this.#line = new Line(channel, this.#options, () => this.#advance()));
    this.#lastError = undefined;
    if (!handshake) return;
    const request = async (message: Out, second?: RequestOptions<In>) => {
      const options = typeof second === 'object' ? second : {};
      checkOptions('request', options, REQUEST_RULES);
      if (this.#line !== line) throw new RxwireError('CLOSED', 'The link has dropped');
      return this.#submit(message, { ...options, resend: false }, true, line.handshakeQueue) as Promise<In>;
    };
    Promise.resolve(handshake(request, channel)).then(
      () => {
        line.ready = true;
        this.#advance();
      },
      (error: unknown) => channel.abort(toError(error)),
    );
  }

  #match(message: In, channel: Channel<Out>): void {
    const match = this.#line?.match(keep(message));
    if (!match && this.#notifications.wanted) this.#notifications.add(message);
    else if (match !== 'answered') countDropped(channel);
  }

  /** Takes and ends the holds that notifications need. */
  #pace(): void {
    const { maxNotifications = 10_000 } = this.#options;
    const line = this.#line;
    const { waiting, busy } = this.#notifications;
    // Most of the room is kept for when a reply must be read past them. A handshake has more, beside what an old link left.
    const room = maxNotifications * (!line?.ready ? 2 : line.awaitsReply ? 1 : 0.1);
    this.#setHold('reads', waiting >= room);
    // A peer that has half-closed may be sent something for them, unless a call is waiting for what only a close brings.
    const mayAnswer = line?.onlySends === true && !this.#queue.oldest?.key.hasReply && !this.#closing;
    this.#setHold('close', busy && mayAnswer);
  }

  #setHold(kind: 'reads' | 'close', wanted: boolean): void {
    const release = this.#holds[kind];
    this.#holds[kind] =
      wanted && this.#line ? (release ?? holdAs(this.#line.channel, kind, this.#notifications)) : undefined;
    if (!this.#holds[kind]) release?.();
  }

  /** Sends what can be sent, and closes if that is due. */
  #advance(): void {
    if (this.#sending) return;
    const line = this.#line;
    if (line) {
      this.#sending = true;
      this.#send(line);
      this.#sending = false;
      line.checkPlaces();
    }
    this.#pace();
    if (!this.#closing || this.busy) return;
    if (this.#channel) this.#channel.close();
    else this.#lifetime.unsubscribe();
  }

  #send(line: Line<In, Out>): void {
    const queue = line.ready ? this.#queue : line.handshakeQueue;
    for (let call; (call = queue.oldest?.key) && !line.obstacle(call);) {
      queue.delete(call);
      try {
        line.send(call);
      } catch (error) {
        call.settle({ error });
      }
    }
  }

  #drop(): void {
    const line = this.#line;
    this.#line = undefined;
    if (!line) return;
    line.dispose();
    const cause = this.#lastError;
    const closed = (what: string) =>
      new RxwireError('CLOSED', `The link closed before ${what}${cause ? `: ${cause.message}` : ''}`, { cause });
    const [unanswered, unsent] = [closed('the reply came'), closed('the message had left')];
    // What is sent again goes first.
    const again = [...line.inFlight.keys()].filter(({ resend }) => resend);
    for (const call of [...again, ...this.#queue.keys()]) this.#queue.set(call);
    for (const call of [...line.inFlight.keys(), ...line.handshakeQueue.keys()])
      if (!call.resend) call.settle({ error: call.hasReply ? unanswered : unsent });
  }

  #finish(): void {
    this.#drop();
    this.#channel = undefined;
    const error = this.#lastError ?? new RxwireError('CLOSED', 'The session ended before the request was answered');
    for (const call of this.#queue.keys()) call.settle({ error });
    this.#lifetime.unsubscribe();
  }
}

/** A signal from `AbortSignal.timeout` tells of a timeout too. */
function kindOf(error: unknown): 'timeout' | 'cancelled' {
  return codeOf(error) === 'REQUEST_TIMEOUT' || toError(error).name === 'TimeoutError' ? 'timeout' : 'cancelled';
}
