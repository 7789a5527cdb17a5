import { byteLength, type Data } from '../../bytes/data';
import type { Channel } from '../../contracts/channel';
import type { SessionEvent } from '../../contracts/events';
import type { FilterContext, FilterHooks, Timer } from '../../contracts/filter';
import { RxwireError, codeOf, printError, show, toError } from '../../errors';
import { whileHeld } from '../../pipeline/explain';
import { countKept, countWaiting, factsOf, runLast } from '../../session/control';
import { deliverFrom } from '../../support/origin';
import { Turns } from '../hubs/feed';
import { UPLOAD_OVERHEAD, VERSION, checkLength, protocolError, type ClientMessage, type Start } from '../protocol';
import { frame, mismatch, pack, type Serializer } from '../values';
import { Buffered, type BufferLimits } from './buffered';
import { parseMessage, readerOf } from './client-message';
import { Exchange, type ExchangeHost } from './exchange';
import { Places } from './places';
import { Refusal } from './refusal';
import type { DeclaredRoute } from './routes';
import { SignIn, type SignInHost, type SignInSettings } from './sign-in';

export interface ConnectionSettings extends SignInSettings, BufferLimits {
  readonly routes: ReadonlyMap<string, DeclaredRoute>;
  readonly serializer: Serializer | undefined;
  readonly maxLength: number;
  readonly maxCalls: number;
  readonly maxStreams: number;
}

const MAX_ERROR_LENGTH = 4096;

/** One client, at the server. */
export class GatewayConnection implements FilterHooks<Data, Data, never>, ExchangeHost, SignInHost {
  readonly channel: Channel<Data>;
  readonly maxLength: number;
  readonly serializer: Serializer | undefined;
  readonly turns = new Turns();
  readonly uploadCredit = { bytes: 0 };
  readonly #context: FilterContext<Data, never>;
  readonly #settings: ConnectionSettings;
  readonly #deadline: Timer;
  readonly #signIn: SignIn;
  readonly #buffered: Buffered;
  readonly #exchanges = new Map<number, Exchange>();
  readonly #calls: Places;
  readonly #streams: Places;
  /** From `over` on, the client has been told that nothing more is read. */
  #state = 'new' as 'new' | 'greeting' | 'ready' | 'over';
  #onIdle: (() => void) | undefined;

  constructor(context: FilterContext<Data, never>, settings: ConnectionSettings) {
    const { handshakeTimeoutMs } = settings;
    this.#context = context;
    this.#settings = settings;
    this.channel = context.channel;
    this.maxLength = settings.maxLength;
    this.serializer = settings.serializer;
    this.#signIn = new SignIn(context, settings, this);
    this.#buffered = new Buffered(settings);
    this.#calls = new Places(context, settings.maxCalls);
    this.#streams = new Places(context, settings.maxStreams);
    this.#deadline = context.timer(() => {
      const problem = (holders: string) =>
        `The client was not authenticated in ${handshakeTimeoutMs} ms${holders}; handshakeTimeoutMs sets this limit`;
      // The names in our pipeline are not for a client that nobody knows.
      const error = new RxwireError('HANDSHAKE_TIMEOUT', problem(whileHeld(this.channel, 'reads')));
      this.#hangUp(error, problem(''));
    });
    this.#deadline.start(handshakeTimeoutMs);
    if (context.carriesStream) {
      throw new RxwireError(
        'INVALID_STATE',
        'A gateway needs whole messages; on a byte stream, put lines() or lengthPrefixed() before it',
      );
    }
  }

  get identity(): unknown {
    return this.#signIn.identity;
  }

  message(data: Data): void {
    countKept(this.channel);
    if (this.#state === 'over') return;
    // A hold on this connection would keep out the very credit that ends it.
    deliverFrom(undefined, () => {
      try {
        const [message, packed] = parseMessage(data);
        if ((message?.[0] === 'hello') !== (this.#state === 'new'))
          throw protocolError('"hello" comes first, and once');
        if (message) this.#dispatch(message, packed, data);
      } catch (error) {
        this.#hangUp(error as RxwireError);
      }
    });
  }

  event(event: SessionEvent<Data, Data>): void {
    // A client that does not learn this would send the same message on its next link.
    if (event.type === 'exceptionCaught' && codeOf(event.error) === 'FRAME_TOO_LONG')
      this.sendError(0, new Refusal('FRAME_TOO_LONG', event.error.message));
    if (event.type === 'writabilityChanged') runLast(this.channel, () => this.#resumeStreams());
  }

  closing(error: Error | undefined): void {
    // After bad input, the client must first learn what was wrong with it.
    this.#leave(this.channel.service !== undefined && this.channel.service.state !== 'active', !error);
  }

  finish(done: () => void): void {
    for (const exchange of this.#exchanges.values()) {
      if (exchange.route.kind === 'stream' || !factsOf(this.channel).accepting) exchange.cancel();
    }
    if (this.#exchanges.size === 0) done();
    else this.#onIdle = done;
  }

  dispose(): void {
    this.#state = 'over';
    this.#signIn.stop();
    for (const exchange of this.#exchanges.values()) exchange.cancel();
  }

  buffer(messages: number, bytes: number): boolean {
    countWaiting(this.channel, messages);
    return this.#buffered.add(messages, bytes);
  }

  sendError(id: number, error: unknown): void {
    if (!(error instanceof Refusal)) this.report(error);
    const { code, message, data } =
      error instanceof Refusal ? error : new Refusal('INTERNAL', 'The server failed; it has the details');
    const head = ['error', id, code, message.slice(0, MAX_ERROR_LENGTH)];
    // Before `ready`, the client may not have our serializer.
    const serializer = this.#state === 'greeting' ? undefined : this.serializer;
    try {
      const whole = frame(head, pack(data, serializer), serializer);
      this.channel.write(data === undefined ? whole : checkLength(whole, this.maxLength));
    } catch (refused) {
      // The issues of a schema are ours, and their being too many for this link is nobody's fault.
      if (code !== 'INVALID_INPUT' || data === undefined) this.report(refused);
      if (data === undefined) this.channel.close(toError(refused));
      else this.sendError(id, new Refusal(code, message));
    }
  }

  report(error: unknown): void {
    (factsOf(this.channel).reporter ?? printError)(error);
  }

  askForCredentials(): void {
    if (this.#state === 'ready') this.channel.write(frame(['renew']));
  }

  turnAway(error: unknown): void {
    this.sendError(0, error);
    this.dispose();
    this.channel.close(toError(error));
  }

  startOver(): void {
    this.#leave(true, true);
    this.channel.close();
  }

  sendElsewhere(error?: Error): void {
    this.#leave(true, true);
    this.channel.close(error);
  }

  ended({ id, route }: Exchange): void {
    this.#placesFor(route.kind).ended();
    this.#exchanges.delete(id);
    if (this.#exchanges.size === 0) this.#onIdle?.();
  }

  released({ route }: Exchange): void {
    this.#placesFor(route.kind).released();
  }

  #placesFor(kind: DeclaredRoute['kind']): Places {
    return kind === 'call' ? this.#calls : this.#streams;
  }

  /** Calls get their results. Streams stop, and the client opens them again on its next link. */
  #leave(goingAway: boolean, mayTell: boolean): void {
    const { link, life, reader } = factsOf(this.channel);
    const isHeard = mayTell && this.#state === 'ready' && life.link === 'up' && reader.input === 'open' && !link.shut;
    this.#state = 'over';
    this.#signIn.stopRenewing();
    if (isHeard) {
      const running = [...this.#exchanges.values()].filter(({ route }) => route.kind !== 'stream');
      this.channel.write(frame(['bye', running.map(({ id }) => id), goingAway]));
    }
    for (const exchange of [...this.#exchanges.values()]) {
      const isCutOff = exchange.body?.whole === false;
      if (isHeard && isCutOff) exchange.fail(new Refusal('CLOSED', 'The link closed during the upload'));
      else if (isCutOff || (isHeard && exchange.route.kind === 'stream')) exchange.cancel();
    }
  }

  /** A stream that has had its turn goes to the back, so that a busy one cannot starve its neighbours. */
  #resumeStreams(): void {
    for (const exchange of [...this.#exchanges.values()]) {
      if (!this.channel.writable) return;
      if (this.#exchanges.delete(exchange.id)) this.#exchanges.set(exchange.id, exchange);
      exchange.resume();
    }
  }

  /** Throws if the client breaks the protocol. */
  #dispatch(message: ClientMessage, packed: Data | undefined, data: Data): void {
    const reader = (inline: unknown) => readerOf(inline, packed, this.serializer);
    if (message[0] === 'hello') void this.#greet(message);
    else if (message[0] === 'renew') void this.#signIn.renew(message[1]);
    else if (message[0] === 'ping') this.channel.write(frame(['pong']));
    else if (message[0] === 'call') this.#admit(message[1], message[2], undefined, reader(message[3]));
    else if (message[0] === 'open') this.#admit(message[1], message[2], message[3], reader(message[4]));
    else {
      const exchange = this.#exchanges.get(message[1]);
      if (message[0] === 'cancel') exchange?.cancel();
      else if (message[0] === 'end') exchange?.body?.end();
      else if (message[0] === 'next')
        exchange?.body?.add(reader(message[2]), packed, byteLength(data) + UPLOAD_OVERHEAD);
      else if (exchange) {
        exchange.credit += message[2];
        exchange.resume();
      }
    }
  }

  async #greet([, version, credentials, options]: Extract<ClientMessage, ['hello', ...unknown[]]>): Promise<void> {
    const { maxCalls, maxLength, serializer } = this.#settings;
    const release = this.#context.hold('reads');
    this.#state = 'greeting';
    try {
      if (version < VERSION)
        throw new Refusal('UNSUPPORTED_VERSION', `This gateway speaks version ${VERSION}, not ${version}`);
      const difference = mismatch(serializer, options?.serializer);
      if (difference) throw new Refusal(difference.code, difference.message);
      // With options behind them, no credentials are sent as null.
      await this.#signIn.begin(options ? (credentials ?? undefined) : credentials);
    } catch (error) {
      this.turnAway(error);
      return;
    } finally {
      this.#deadline.cancel();
    }
    if (this.channel.state === 'open') {
      this.#state = 'ready';
      this.channel.write(frame(['ready', VERSION, { maxCalls, maxLength, serializer: serializer?.name }]));
    }
    release();
  }

  #admit(id: number, name: string, start: Start | undefined, read: () => unknown): void {
    if (this.#exchanges.has(id)) throw protocolError(`the id ${id} is in use`);
    const kind = !start ? 'call' : start.upload === true ? 'upload' : 'stream';
    const route = this.#settings.routes.get(name);
    if (route?.kind !== kind) {
      this.sendError(id, new Refusal('NO_SUCH_ROUTE', `There is no ${kind} named ${show(name)}`));
      return;
    }
    const places = this.#placesFor(kind);
    places.ask((granted) => {
      if (this.#state === 'over') return;
      if (granted) {
        const request = { id, name, route, start, read };
        const exchange = new Exchange(this, request);
        this.#exchanges.set(id, exchange);
        deliverFrom(undefined, () => exchange.run(request));
        return;
      }
      const [what, option] = start ? ['streams', 'maxStreams'] : ['calls', 'maxCalls'];
      const problem = `This connection has ${places.limit} ${what} running; the gateway's ${option} sets this limit`;
      this.sendError(id, new Refusal('TOO_MANY', problem));
    });
  }

  #hangUp(error: RxwireError, told = error.message): void {
    this.sendError(0, new Refusal(error.code, told));
    this.#context.fail(error);
  }
}
