import { BehaviorSubject, type Subscription } from 'rxjs';
import type { Data } from '../../bytes/data';
import { parseJsonOfAnyDepth } from '../../bytes/json-text';
import { withBackoff, type LinkState } from '../../client/reconnect';
import type { Channel } from '../../contracts/channel';
import type { Session, SessionEvent } from '../../contracts/events';
import { RxwireError, codeOf, escapeText, toError } from '../../errors';
import { factsOf } from '../../session/control';
import { now } from '../../support/clock';
import { deliverFrom } from '../../support/origin';
import { SchedulerTimer } from '../../support/time';
import {
  VERSION,
  checkLength,
  checkShape,
  encodeMessage,
  isCount,
  isPosition,
  isText,
  protocolError,
  type ClientMessage,
  type ServerMessage,
} from '../protocol';
import type { GatewayClientOptions, GatewayState } from './types';

/** A call or a stream. */
export interface Exchange {
  readonly isCall: boolean;
  /** Whether it starts again on the next link. */
  readonly reopen?: boolean;
  /** The message that starts it on the present link. */
  start(id: number): string;
  receive(message: ServerMessage): void;
  /** It is over, with no word from the server. A stream completes if there is no error. */
  end(error: Error | undefined): void;
}

const SHAPES = {
  ready: [isCount, (limits: unknown) => isCount((limits as { maxCalls?: unknown } | null | undefined)?.maxCalls)],
  result: [isCount],
  next: [isCount],
  at: [isCount, isPosition],
  message: [isCount, isPosition],
  gap: [isCount, isPosition],
  end: [isCount],
  error: [isCount, isText, isText],
};
/** The errors in answer to a greeting that are no refusal. */
const PASSING = ['INTERNAL', 'HANDSHAKE_TIMEOUT'];

/** The client's one connection: its greeting, heartbeat and reconnection, and which exchanges are on it. */
export class Connection {
  readonly states = new BehaviorSubject<GatewayState>({ state: 'connecting' });
  readonly #options: GatewayClientOptions;
  readonly #subscription: Subscription;
  readonly #heartbeat: SchedulerTimer = new SchedulerTimer(() => this.#beat());
  readonly #started = new Map<number, Exchange>();
  readonly #waitingCalls = new Map<number, Exchange>();
  readonly #waitingStreams = new Map<number, Exchange>();
  #channel: Channel<string> | undefined;
  #ready = false;
  #closed = false;
  #refusal: Error | undefined;
  #maxLength = Infinity;
  #freeCalls = 0;
  #lastId = 0;
  #nextCall = 1;
  #pingedAt = 0;
  #error: Error | undefined;

  constructor(session: Session<Data, string>, options: GatewayClientOptions) {
    this.#options = options;
    const shouldRetry =
      options.shouldRetry ?? ((error: Error) => error !== this.#refusal && codeOf(error) !== 'UNAUTHORIZED');
    const onState = (change: LinkState) => {
      if (change.state === 'down') this.#error = change.error;
      else if (change.state !== 'up') this.states.next({ state: change.state, error: this.#error });
    };
    this.#subscription = session.pipe(withBackoff({ ...options, shouldRetry, onState })).subscribe({
      // One slow consumer must not hold the link of all.
      next: (event) => deliverFrom(undefined, () => this.#handle(event)),
      error: (error) => this.#end(toError(error)),
      complete: () => this.#end(undefined),
    });
  }

  get calls(): number {
    return this.#waitingCalls.size;
  }

  /** Starts `exchange` as soon as it can, and returns its id. */
  add(exchange: Exchange): number {
    if (this.#closed) throw this.#error ?? new RxwireError('CLOSED', 'The gateway client is closed');
    (exchange.isCall ? this.#waitingCalls : this.#waitingStreams).set(++this.#lastId, exchange);
    return this.#lastId;
  }

  /** Forgets an exchange, and tells the server if it is still running there. */
  cancel(id: number): void {
    this.send(['cancel', id]);
    this.#forget(id);
    this.flush();
  }

  /** Sends a message about a started exchange. */
  send(message: Extract<ClientMessage, [string, number, ...unknown[]]>): void {
    if (this.#started.has(message[1])) this.#channel?.write(encodeMessage(message));
  }

  flush(): void {
    for (const id of this.#waitingStreams.keys()) {
      if (!this.#canSend) return;
      this.#start(this.#waitingStreams, id);
    }
    // By id, since a new iterator would step over every call that has left the map.
    while (this.calls > 0 && this.#freeCalls > 0 && this.#canSend) this.#start(this.#waitingCalls, this.#nextCall++);
  }

  get #canSend(): boolean {
    return this.#ready && this.#channel?.writable === true;
  }

  #start(waiting: Map<number, Exchange>, id: number): void {
    const exchange = waiting.get(id);
    if (!exchange) return;
    waiting.delete(id);
    this.#started.set(id, exchange);
    this.#freeCalls -= Number(exchange.isCall);
    try {
      this.#channel?.write(checkLength(exchange.start(id), this.#maxLength));
    } catch (error) {
      this.#forget(id);
      exchange.end(toError(error));
    }
  }

  close(): void {
    this.#subscription.unsubscribe();
    this.#end(undefined);
  }

  #forget(id: number): void {
    if (this.#started.get(id)?.isCall) this.#freeCalls++;
    for (const table of [this.#started, this.#waitingCalls, this.#waitingStreams]) table.delete(id);
  }

  #handle(event: SessionEvent<Data, string>): void {
    const { channel } = event;
    const fail = (error: unknown) => channel.abort(toError(error));
    try {
      if (event.type === 'messageReceived') this.#receive(event.message);
      else if (event.type === 'closed')
        this.#drop(event.error, event.code === 1009 || codeOf(event.error) === 'FRAME_TOO_LONG');
      else if (event.type === 'opened') {
        this.#channel = channel;
        this.#pingedAt = 0;
        this.#beat();
        Promise.resolve(this.#options.credentials?.())
          .then((credentials) => channel.write(encodeMessage(['hello', VERSION, credentials])))
          .catch(fail);
      }
      this.flush();
    } catch (error) {
      fail(error);
    }
  }

  #receive(data: Data): void {
    const message = checkShape<Exclude<ServerMessage, ['pong']>>(
      parseJsonOfAnyDepth(typeof data === 'string' ? data : new TextDecoder().decode(data)),
      SHAPES,
    );
    if (!message) return;
    const [type, id] = message;
    if (type === 'ready') {
      if (this.#ready) throw protocolError('it was ready twice');
      this.#ready = true;
      this.#freeCalls = message[2].maxCalls;
      this.#maxLength = message[2].maxLength ?? Infinity;
      this.#error = undefined;
      this.states.next({ state: 'up' });
      return;
    }
    const error = type === 'error' ? new RxwireError(escapeText(message[2]), escapeText(message[3])) : undefined;
    if (error && id === 0) {
      if (!this.#ready && !PASSING.includes(error.code)) this.#refusal = error;
      throw error;
    }
    const exchange = this.#started.get(id);
    if (type === 'result' || type === 'end' || error) this.#forget(id);
    if (error || type === 'end') exchange?.end(error);
    else exchange?.receive(message);
  }

  #beat(): void {
    const { pingIntervalMs = 15_000, pingTimeoutMs = 15_000 } = this.#options;
    const channel = this.#channel;
    if (!channel) return;
    const heardAt = factsOf(channel).reader.silentSince;
    const unanswered = this.#pingedAt > heardAt;
    let left = (unanswered ? this.#pingedAt + pingTimeoutMs : heardAt + pingIntervalMs) - this.#heartbeat.ranOutAt;
    if (left <= 0 && unanswered) {
      const problem = `The gateway did not answer a ping in ${pingTimeoutMs} ms; pingTimeoutMs sets this limit`;
      channel.abort(new RxwireError('KEEP_ALIVE_TIMEOUT', problem));
      return;
    }
    if (left <= 0) {
      this.#pingedAt = now();
      left = pingTimeoutMs;
      if (this.#ready) channel.write(encodeMessage(['ping']));
    }
    this.#heartbeat.start(Math.min(left, pingIntervalMs));
  }

  /** After a message that was too long for the link, no stream is opened again: it might bring the same one. */
  #drop(cause: Error | undefined, tooLong?: boolean): void {
    const started = [...this.#started];
    this.#started.clear();
    this.#channel = undefined;
    this.#ready = false;
    this.#heartbeat.cancel();
    for (const [id, exchange] of started) {
      if (exchange.reopen && !tooLong) this.#waitingStreams.set(id, exchange);
      else if (this.#closed && !exchange.isCall) exchange.end(cause);
      else exchange.end(new RxwireError('CLOSED', `The link closed${cause ? `: ${cause.message}` : ''}`, { cause }));
    }
  }

  #end(error: Error | undefined): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#drop((this.#error = error));
    for (const exchange of [...this.#waitingCalls.values(), ...this.#waitingStreams.values()]) exchange.end(error);
    this.states.next({ state: 'closed', error });
    this.states.complete();
  }
}
