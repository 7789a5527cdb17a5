import { isObservable, type ObservableInput } from 'rxjs';
import type { Data } from '../../bytes/data';
import type { Channel } from '../../contracts/channel';
import { RxwireError, show } from '../../errors';
import { countDropped } from '../../session/control';
import { isPromiseLike } from '../../support/promise-like';
import { isPullable } from '../../support/puller';
import type { Turns } from '../hubs/feed';
import { HubClosed } from '../hubs/rooms';
import { UNKNOWN_POSITION, checkLength, type Start } from '../protocol';
import { frame, pack, type Serializer } from '../values';
import { followed } from './followed';
import { grown, runMiddleware, type RouteContext } from './middleware';
import { pulled, pushed, type Outlet, type Producer } from './producers';
import { Refusal, valueOf } from './refusal';
import type { DeclaredRoute } from './routes';
import { UploadBody } from './upload-body';

/** What an exchange needs of its connection. */
export interface ExchangeHost {
  readonly channel: Channel<Data>;
  readonly identity: unknown;
  readonly maxLength: number;
  readonly serializer: Serializer | undefined;
  readonly turns: Turns;
  readonly uploadCredit: { bytes: number };
  buffer(messages: number, bytes: number): boolean;
  /** Sends the client what it may know of `error`, and reports the rest. */
  sendError(id: number, error: unknown): void;
  report(error: unknown): void;
  /** Closes the connection, so that the client goes on with another node. */
  sendElsewhere(error?: Error): void;
  /** The id is free again. */
  ended(exchange: Exchange): void;
  /** It is over and none of its work is left, so it no longer counts against the limit. */
  released(exchange: Exchange): void;
}

export interface Request {
  readonly id: number;
  readonly name: string;
  readonly route: DeclaredRoute;
  readonly start: Start | undefined;
  /** Throws if the input can't be decoded. */
  readonly read: () => unknown;
}

/** The last message, an error, or neither for a client that has cancelled. */
type Outcome = { readonly reply?: Data } | { readonly error: unknown };

/** One call, stream or upload, at the server. */
export class Exchange implements Outlet {
  readonly id: number;
  readonly route: DeclaredRoute;
  readonly body: UploadBody | undefined;
  credit: number;
  readonly #host: ExchangeHost;
  readonly #channel: Channel<Data>;
  #controller: AbortController | undefined;
  #producer: Producer | undefined;
  /** Set once the route is done. With middleware, the client is answered only when that is done too. */
  #outcome: Outcome | undefined;
  #answered = false;
  #handling = false;
  /** Takes the outcome back to the middleware. */
  #handBack: ((outcome: Outcome) => void) | undefined;
  #released = false;
  /** The answer, the handler, the middleware, and a source that is stopping. */
  #unfinished = 1;

  constructor(host: ExchangeHost, { id, route, start }: Request) {
    this.#host = host;
    this.#channel = host.channel;
    this.id = id;
    this.route = route;
    this.credit = start?.credit ?? 0;
    this.body = route.kind === 'upload' ? new UploadBody(this, route.definition.item, host.uploadCredit) : undefined;
  }

  get room(): number {
    return !this.#outcome && this.#channel.writable ? this.credit : 0;
  }

  run({ name, start, read }: Request): void {
    const { kind, middleware } = this.route;
    let input: unknown;
    try {
      input = read();
    } catch (error) {
      this.#answer({ error });
      return;
    }
    if (middleware.length === 0) {
      void this.#serve(input, this.#context(), start);
      return;
    }
    const route = async (context: RouteContext<unknown>) => {
      const outcome = await new Promise<Outcome>((resolve) => {
        this.#handBack = resolve;
        void this.#serve(input, context, start);
      });
      if ('error' in outcome) throw outcome.error;
    };
    this.#await(
      runMiddleware(middleware, grown(this.#context(), { route: name, kind, input }) as never, {
        route,
        began: (work) => this.#await(work),
      }).then(
        () => this.#answer(this.#outcome ?? {}),
        (error: unknown) => this.#answer({ error }),
      ),
    );
  }

  resume(): void {
    this.#producer?.resume();
  }

  encode(value: unknown, type = 'next'): Data {
    const { serializer } = this.#host;
    return frame([type, this.id], pack(value, serializer), serializer);
  }

  send(message: Data): void {
    this.credit--;
    this.note(message);
  }

  note(message: Data): void {
    try {
      if (!this.#outcome) this.#channel.write(checkLength(message, this.#host.maxLength));
    } catch (error) {
      this.fail(error);
    }
  }

  disconnect(error?: Error): void {
    if (error) this.report(error);
    this.cancel();
    this.#host.sendElsewhere(error);
  }

  buffer(messages: number, bytes: number): boolean {
    return this.#host.buffer(messages, bytes);
  }

  dropped(): void {
    countDropped(this.#channel);
  }

  end(): void {
    this.#conclude({ reply: frame(['end', this.id]) });
  }

  fail(error: unknown): void {
    if (this.#outcome) this.#reportLate(error);
    else if (error instanceof HubClosed && this.route.kind === 'stream') this.disconnect();
    else this.#conclude({ error });
  }

  report(error: unknown): void {
    this.#host.report(error);
  }

  cancel(): void {
    this.#answer({});
  }

  #context(): RouteContext<unknown> {
    const host = this.#host;
    const signal = () => (this.#controller ??= new AbortController()).signal;
    return {
      get identity() {
        return host.identity;
      },
      channel: this.#channel,
      get signal() {
        return signal();
      },
    };
  }

  /** Waits only where it must, so that synchronous routes take effect in the order of their messages. */
  async #serve(input: unknown, context: RouteContext<unknown>, start: Start | undefined): Promise<void> {
    const { kind, definition } = this.route;
    this.#handling = true;
    this.#unfinished++;
    try {
      if (start?.after !== undefined && !definition.hub)
        throw new Refusal('INVALID_INPUT', 'This route is no topic, so it has no history for `after` to go on from');
      const checked = definition.input?.['~standard'].validate(input) ?? { value: undefined };
      const parsed = valueOf(isPromiseLike(checked) ? await checked : checked);
      if (this.#outcome) throw new Refusal('CLOSED', 'It was cancelled');
      const after = start?.after === UNKNOWN_POSITION ? undefined : start?.after;
      const more = this.body ? { body: this.body } : definition.hub && { after };
      const handled = definition.handle(parsed, more ? grown(context, more) : context);
      const result = isPromiseLike(handled) ? await handled : handled;
      if (kind === 'stream' && start) this.#produce(result, start);
      else this.#conclude({ reply: checkLength(this.encode(single(result), 'result'), this.#host.maxLength) });
    } catch (error) {
      this.fail(error);
    }
    this.#handling = false;
    if (this.#outcome) this.#handBack?.(this.#outcome);
    this.#finishOne();
  }

  #produce(source: unknown, start: Start): void {
    const { definition } = this.route;
    if (definition.hub?.closed) this.disconnect(new RxwireError('CLOSED', "A topic route's hub is closed"));
    else if (definition.hub) this.#producer = followed(definition.hub, source, start, this, this.#host.turns);
    else if (isObservable(source)) this.#producer = pushed(source, definition, this);
    else if (isPullable(source)) this.#producer = pulled(source as ObservableInput<unknown>, this);
    else
      throw new RxwireError(
        'INVALID_STATE',
        `A stream's handle must give an Observable or an iterable, not ${show(source)}`,
      );
    if (this.#outcome) this.#stopSources();
    else this.resume();
  }

  #conclude(outcome: Outcome): void {
    if (this.#outcome) return;
    this.#outcome = outcome;
    if (this.route.middleware.length === 0) this.#answer(outcome);
    else {
      this.#stopSources();
      if (!this.#handling) this.#handBack?.(outcome);
    }
  }

  #answer(outcome: Outcome): void {
    if (this.#answered) {
      if ('error' in outcome) this.#reportLate(outcome.error);
      return;
    }
    this.#answered = true;
    this.#outcome ??= {};
    let sent = false;
    try {
      if ('error' in outcome) throw outcome.error;
      if (outcome.reply !== undefined) this.#channel.write(outcome.reply);
      sent = outcome.reply !== undefined;
    } catch (error) {
      this.#host.sendError(this.id, error);
    }
    this.#stopSources();
    if (!this.#handling) this.#handBack?.(this.#outcome);
    this.#host.ended(this);
    this.#finishOne();
    if (!sent) (this.#controller ??= new AbortController()).abort();
  }

  /** What a cancelled handler throws because of its signal is no fault. */
  #reportLate(error: unknown): void {
    if (!(error instanceof Refusal) && (error as Error | undefined)?.name !== 'AbortError') this.report(error);
  }

  #stopSources(): void {
    const producer = this.#producer;
    this.#producer = undefined;
    this.body?.stop();
    try {
      const stopping = producer?.stop();
      if (stopping) this.#await(stopping);
    } catch (error) {
      this.report(error);
    }
  }

  #await(work: Promise<unknown>): void {
    this.#unfinished++;
    void work.then(() => this.#finishOne());
  }

  #finishOne(): void {
    if (--this.#unfinished > 0 || this.#released) return;
    this.#released = true;
    this.#host.released(this);
  }
}

/** An Observable would otherwise arrive as an empty object. */
function single(result: unknown): unknown {
  if (!isObservable(result)) return result;
  const cure = 'use firstValueFrom for its first value, or route.stream for all';
  throw new RxwireError('UNENCODABLE', `A call has one result, but its handler gave an Observable; ${cure}`);
}
