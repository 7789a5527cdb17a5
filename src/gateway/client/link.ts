import { Subscription } from 'rxjs';
import type { Data } from '../../bytes/data';
import { parseJsonOfAnyDepth } from '../../bytes/json-text';
import type { Channel } from '../../contracts/channel';
import type { Session, SessionEvent } from '../../contracts/events';
import { RxwireError, codeOf, escapeText, show, toError } from '../../errors';
import { factsOf } from '../../session/control';
import { now } from '../../support/clock';
import { deliverFrom } from '../../support/origin';
import { SchedulerTimer } from '../../support/time';
import {
  VERSION,
  checkLength,
  checkShape,
  isCount,
  isPosition,
  isText,
  protocolError,
  type Limits,
  type ServerMessage,
} from '../protocol';
import { frame, mismatch, pack, unframe, unpack } from '../values';
import type { GatewayClientOptions } from './types';

/** A call, a stream or an upload. */
export interface Exchange {
  readonly kind: 'call' | 'stream' | 'upload';
  /** Whether it starts again on the next link, though it may have run. */
  readonly reopen?: boolean;
  /** Set while it must not be started. */
  paused?: boolean;
  /** The message that starts it on `link`. */
  start(id: number, link: Link): Data;
  receive(message: ServerMessage): void;
  /** It is over. A stream completes if there is no error. */
  end(error: Error | undefined): void;
}

export interface LinkHost {
  readonly options: GatewayClientOptions;
  /** The link has become ready, or may have room. */
  changed(link: Link): void;
  /** The exchange is to start on the next link. */
  requeue(id: number, exchange: Exchange): void;
  /** The node is going away, though this link has calls to finish. */
  leaving(link: Link): void;
  ended(link: Link, error: Error | undefined): void;
}

const SHAPES = {
  ready: [isCount, (limits: unknown) => isCount((limits as Partial<Limits> | null | undefined)?.maxCalls)],
  result: [isCount],
  next: [isCount],
  at: [isCount, isPosition],
  message: [isCount, isPosition],
  gap: [isCount, isPosition],
  credit: [isCount, isCount],
  end: [isCount],
  error: [isCount, isText, isText],
  bye: [Array.isArray],
  renew: [],
};

/** One subscription to the connector: its greeting, its heartbeat, and the exchanges that are on it. */
export class Link {
  readonly started = new Map<number, Exchange>();
  readonly subscription = new Subscription();
  channel: Channel<Data> | undefined;
  /** Set while it is ready. */
  limits: Limits | undefined;
  openedAt = Infinity;
  calls = 0;
  /** The server has refused the greeting. */
  refused = false;
  /** How it closed, on a transport that has close codes. */
  status: { closeCode: number; reason: string } | undefined;
  readonly #host: LinkHost;
  readonly #heartbeat: SchedulerTimer = new SchedulerTimer(() => this.#beat());
  /** The server has said bye, and reads nothing more. */
  #deaf = false;
  #pingedAt = 0;
  #error: Error | undefined;

  constructor(host: LinkHost) {
    this.#host = host;
  }

  dial(session: Session<Data, string>): void {
    const ended = (error: Error | undefined) => {
      this.drop(error);
      this.#host.ended(this, error);
    };
    this.subscription.add(
      session.subscribe({
        // One slow consumer must not hold the link of all.
        next: (event) => deliverFrom(undefined, () => this.#handle(event as SessionEvent<Data>)),
        error: (error) => ended(toError(error)),
        complete: () => ended(this.#error),
      }),
    );
  }

  get canSend(): boolean {
    const { channel } = this;
    return !!this.limits && !this.#deaf && channel?.state === 'open' && channel.writable && !factsOf(channel).link.shut;
  }

  start(id: number, exchange: Exchange): void {
    this.started.set(id, exchange);
    this.calls += Number(exchange.kind === 'call');
    try {
      this.write(exchange.start(id, this));
    } catch (error) {
      this.forget(id);
      exchange.end(toError(error));
    }
  }

  write(message: Data): void {
    if (!this.#deaf) this.channel?.write(checkLength(message, this.limits?.maxLength ?? Infinity));
  }

  forget(id: number): void {
    if (this.started.get(id)?.kind === 'call') this.calls--;
    this.started.delete(id);
  }

  /** Gives up the exchanges that `stays` doesn't keep. Those that `mayRepeat` allows go on to the next link. */
  shed(stays: (id: number, exchange: Exchange) => unknown, mayRepeat: (exchange: Exchange) => unknown, cause?: Error) {
    for (const [id, exchange] of [...this.started]) {
      if (!this.started.has(id) || stays(id, exchange)) continue;
      this.forget(id);
      if (mayRepeat(exchange)) this.#host.requeue(id, exchange);
      else exchange.end(new RxwireError('CLOSED', `The link closed${cause ? `: ${cause.message}` : ''}`, { cause }));
    }
  }

  /** After a message that was too long for the link, no stream is opened again: it might bring the same one. */
  drop(cause: Error | undefined): void {
    const tooLong = this.status?.closeCode === 1009 || codeOf(cause) === 'FRAME_TOO_LONG';
    this.limits = undefined;
    this.#heartbeat.cancel();
    this.shed(
      () => false,
      ({ reopen }) => reopen && !tooLong,
      cause,
    );
  }

  #handle(event: SessionEvent<Data>): void {
    const channel = (this.channel = event.channel);
    try {
      if (event.type === 'messageReceived') this.#receive(event.message);
      else if (event.type === 'closed') {
        const { code: closeCode, reason = '' } = event;
        this.#error = event.error;
        this.status = closeCode ? { closeCode, reason } : undefined;
        // A plain close is no error, but one with which the server means something is.
        if (reason || Number(closeCode) >= 3000)
          this.#error ??= new RxwireError('CLOSED', `The server closed with code ${Number(closeCode)} ${show(reason)}`);
        this.drop(this.#error && Object.assign(this.#error, this.status));
      } else if (event.type === 'opened') {
        const { serializer } = this.#host.options;
        this.openedAt = now();
        this.#deaf = false;
        this.#pingedAt = 0;
        this.#beat();
        this.#sendCredentials(['hello', VERSION], serializer && { serializer: serializer.name }).catch(
          (error: unknown) => channel.abort(toError(error)),
        );
      }
      this.#host.changed(this);
    } catch (error) {
      channel.abort(toError(error));
    }
  }

  async #sendCredentials(head: unknown[], options?: object): Promise<void> {
    const { channel } = this;
    const credentials: unknown = await this.#host.options.credentials?.();
    const last = pack(options ?? credentials, undefined);
    if (channel === this.channel) this.write(frame(options ? [...head, credentials] : head, last));
  }

  #receive(data: Data): void {
    const [json, packed] = unframe(data, (bytes) => new TextDecoder().decode(bytes));
    const message = checkShape<ServerMessage>(parseJsonOfAnyDepth(json), SHAPES);
    const { serializer } = this.#host.options;
    if (!message) return;
    if (message[0] === 'ready') {
      if (this.limits) throw protocolError('it was ready twice');
      const error = mismatch(serializer, message[2].serializer);
      if (error) {
        this.refused = true;
        throw error;
      }
      this.limits = message[2];
    } else if (message[0] === 'renew') {
      // The server asks again, and when the time is up, the next link's greeting tells what is wrong.
      this.#sendCredentials(['renew']).catch(() => undefined);
    } else if (message[0] === 'bye') {
      this.#deaf = true;
      // What the server has neither answered nor named, it has never read.
      this.shed(
        (id) => message[1].includes(id),
        ({ kind, reopen }) => kind !== 'stream' || reopen,
      );
      if (message[2] && this.started.size > 0) this.#host.leaving(this);
    } else this.#pass(message, packed);
  }

  #pass(message: Extract<ServerMessage, [string, number, ...unknown[]]>, packed: Data | undefined): void {
    const [type, id] = message;
    const exchange = this.started.get(id);
    let error: Error | undefined;
    try {
      if (packed !== undefined) (message as unknown[]).push(unpack(packed, this.#host.options.serializer));
      if (type === 'error')
        error = Object.assign(
          new RxwireError(escapeText(message[2]), message[3]),
          message.length > 4 && { data: message[4] },
        );
    } catch (undecodable) {
      error = toError(undecodable);
      this.write(frame(['cancel', id]));
    }
    if (error && id === 0) {
      this.refused = !this.limits && !/^(INTERNAL|HANDSHAKE_TIMEOUT)$/.test(String(codeOf(error)));
      throw error;
    }
    if (type === 'result' || type === 'end' || error) this.forget(id);
    if (error || type === 'end') exchange?.end(error);
    else exchange?.receive(message);
  }

  #beat(): void {
    const { pingIntervalMs = 15_000, pingTimeoutMs = 15_000 } = this.#host.options;
    const { channel } = this;
    if (!channel) return;
    // The calls that a closing server is finishing have timeouts of their own.
    const heardAt = this.#deaf && this.started.size > 0 ? now() : factsOf(channel).reader.silentSince;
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
      if (this.limits) this.write(frame(['ping']));
    }
    this.#heartbeat.start(Math.min(left, pingIntervalMs));
  }
}
