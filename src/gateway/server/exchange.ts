import { isObservable, type ObservableInput } from 'rxjs';
import { describeIssues, type SchemaResult } from '../../codecs/schema';
import type { Channel } from '../../contracts/channel';
import { RxwireError, show } from '../../errors';
import { isPullable } from '../../support/puller';
import { countDropped } from '../../session/control';
import { isPromiseLike } from '../../support/promise-like';
import { checkLength, encodeMessage } from '../protocol';
import { followed, pulled, pushed, type Outlet, type Producer } from './producers';
import { Refusal, type DeclaredRoute } from './routes';

/** What an exchange needs of its connection. */
export interface ExchangeHost {
  readonly channel: Channel<string>;
  readonly identity: unknown;
  readonly maxLength: number;
  buffer(messages: number, bytes: number): boolean;
  /** Sends the client what it may know of `error`, and reports the rest. */
  sendError(id: number, error: unknown): void;
  report(error: unknown): void;
  /** The id is free again. */
  ended(exchange: Exchange): void;
  /** It is over and its handler has returned, so it no longer counts against the limit. */
  released(exchange: Exchange): void;
}

/** One call or stream, at the server. */
export class Exchange implements Outlet {
  readonly id: number;
  readonly route: DeclaredRoute;
  credit = 0;
  readonly #host: ExchangeHost;
  readonly #channel: Channel<string>;
  #controller: AbortController | undefined;
  #producer: Producer | undefined;
  #handling = true;
  #over = false;

  constructor(host: ExchangeHost, id: number, route: DeclaredRoute) {
    this.#host = host;
    this.#channel = host.channel;
    this.id = id;
    this.route = route;
  }

  get room(): number {
    return !this.#over && this.#channel.writable ? this.credit : 0;
  }

  /** Waits only where it must, so that synchronous routes take effect in the order of their messages. */
  async run(input: unknown, after?: string): Promise<void> {
    try {
      const checked = this.route.definition.input?.['~standard'].validate(input) ?? { value: undefined };
      const handled = this.#handle(isPromiseLike(checked) ? await checked : checked);
      const result = isPromiseLike(handled) ? await handled : handled;
      if (this.route.kind === 'stream') this.#produce(result, after);
      else {
        this.note(encodeMessage(['result', this.id, result]));
        this.#finish();
      }
    } catch (error) {
      this.fail(error);
    }
    this.#handling = false;
    if (this.#over) this.#host.released(this);
  }

  resume(): void {
    this.#producer?.resume();
  }

  send(text: string): void {
    this.credit--;
    this.note(text);
  }

  note(text: string): void {
    try {
      if (!this.#over) this.#channel.write(checkLength(text, this.#host.maxLength));
    } catch (error) {
      this.fail(error);
    }
  }

  disconnect(error?: Error): void {
    if (error) this.report(error);
    this.#channel.close(error);
    this.cancel();
  }

  buffer(messages: number, bytes: number): boolean {
    return this.#host.buffer(messages, bytes);
  }

  dropped(): void {
    countDropped(this.#channel);
  }

  end(): void {
    this.note(encodeMessage(['end', this.id]));
    this.#finish();
  }

  fail(error: unknown): void {
    if (!this.#over) this.#host.sendError(this.id, error);
    // What a cancelled handler throws because of its signal is no fault.
    else if (!(error instanceof Refusal) && (error as Error | undefined)?.name !== 'AbortError') this.report(error);
    this.cancel();
  }

  report(error: unknown): void {
    this.#host.report(error);
  }

  cancel(): void {
    if (this.#over) return;
    this.#finish();
    (this.#controller ??= new AbortController()).abort();
  }

  #handle(checked: SchemaResult<unknown>): unknown {
    if (checked.issues) throw new Refusal('INVALID_INPUT', describeIssues(checked.issues));
    if (this.#over) throw new Refusal('CLOSED', 'It was cancelled');
    const signal = () => (this.#controller ??= new AbortController()).signal;
    return this.route.definition.handle(checked.value, {
      identity: this.#host.identity,
      channel: this.#channel,
      get signal() {
        return signal();
      },
    });
  }

  #produce(source: unknown, after: string | undefined): void {
    const { definition } = this.route;
    if (definition.hub?.closed) this.disconnect(new RxwireError('CLOSED', "A topic route's hub is closed"));
    else if (definition.hub) this.#producer = followed(definition.hub, source as string, after, this);
    else if (isObservable(source)) this.#producer = pushed(source, definition, this);
    else if (isPullable(source)) this.#producer = pulled(source as ObservableInput<unknown>, this);
    else
      throw new RxwireError(
        'INVALID_STATE',
        `A stream's handle must give an Observable or an iterable, not ${show(source)}`,
      );
    if (this.#over) this.#stopProducer();
    else this.resume();
  }

  #finish(): void {
    if (this.#over) return;
    this.#over = true;
    this.#stopProducer();
    this.#host.ended(this);
    if (!this.#handling) this.#host.released(this);
  }

  #stopProducer(): void {
    try {
      this.#producer?.stop();
    } catch (error) {
      this.report(error);
    }
    this.#producer = undefined;
  }
}
