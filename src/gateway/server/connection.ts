import { decodeText } from '../../bytes/byte-order-mark';
import { UTF8 } from '../../bytes/charsets';
import type { Data } from '../../bytes/data';
import { parseJson } from '../../bytes/json-text';
import type { Channel } from '../../contracts/channel';
import type { SessionEvent } from '../../contracts/events';
import type { FilterContext, FilterHooks } from '../../contracts/filter';
import { RxwireError, codeOf, printError, show, toError } from '../../errors';
import { countWaiting, factsOf, runLast } from '../../session/control';
import { deliverFrom } from '../../support/origin';
import type { Timer } from '../../support/time';
import {
  VERSION,
  checkShape,
  encodeMessage,
  isCount,
  isPosition,
  isText,
  protocolError,
  type ClientMessage,
} from '../protocol';
import { Exchange, type ExchangeHost } from './exchange';
import { Refusal, type DeclaredRoute } from './routes';

export interface ConnectionSettings {
  readonly routes: ReadonlyMap<string, DeclaredRoute>;
  readonly authenticate: ((credentials: unknown, channel: Channel<never>) => unknown) | undefined;
  readonly handshakeTimeoutMs: number;
  readonly maxLength: number;
  readonly maxCalls: number;
  readonly maxStreams: number;
  readonly maxBufferedBytes: number;
  readonly maxTotalBufferedBytes: number;
}

const isId = (field: unknown) => isCount(field) && field !== 0;
const isStart = (field: unknown) => {
  const { credit, after } = (field ?? {}) as { credit?: unknown; after?: unknown };
  return isCount(credit) && (after === undefined || isPosition(after));
};
const SHAPES = {
  hello: [isCount],
  call: [isId, isText],
  open: [isId, isText, isStart],
  credit: [isId, isCount],
  cancel: [isId],
  ping: [],
};
/** What a waiting message costs beside its text. */
const OVERHEAD = 128;
const MAX_ERROR_LENGTH = 4096;
/** What waits in this process, and for how many connections. */
const total = { bytes: 0, connections: 0 };

/** One client, at the server. */
export class GatewayConnection implements FilterHooks<Data, string, never>, ExchangeHost {
  readonly channel: Channel<string>;
  readonly maxLength: number;
  identity: unknown = undefined;
  readonly #context: FilterContext<string, never>;
  readonly #settings: ConnectionSettings;
  readonly #deadline: Timer;
  readonly #exchanges = new Map<number, Exchange>();
  readonly #running = { call: 0, stream: 0 };
  #greeted = false;
  #bufferedBytes = 0;
  #onIdle: (() => void) | undefined;

  constructor(context: FilterContext<string, never>, settings: ConnectionSettings) {
    const { handshakeTimeoutMs } = settings;
    this.#context = context;
    this.#settings = settings;
    this.channel = context.channel;
    this.maxLength = settings.maxLength;
    this.#deadline = context.timer(() =>
      this.#hangUp(
        new RxwireError(
          'HANDSHAKE_TIMEOUT',
          `The client was not authenticated in ${handshakeTimeoutMs} ms; handshakeTimeoutMs sets this limit`,
        ),
      ),
    );
    this.#deadline.start(handshakeTimeoutMs);
    if (context.carriesStream) {
      throw new RxwireError(
        'INVALID_STATE',
        'A gateway needs whole messages; on a byte stream, put lines() or lengthPrefixed() before it',
      );
    }
  }

  message(data: Data): void {
    let message: ClientMessage | undefined;
    try {
      message = checkShape<ClientMessage>(parseJson(decodeText(data, UTF8)), SHAPES);
      if ((message?.[0] === 'hello') === this.#greeted) throw protocolError('"hello" comes first, and once');
      if ((message?.[0] === 'call' || message?.[0] === 'open') && this.#exchanges.has(message[1]))
        throw protocolError(`the id ${message[1]} is in use`);
    } catch (error) {
      this.#hangUp(error as RxwireError);
      return;
    }
    // A hold on this connection would keep out the very credit that ends it.
    deliverFrom(undefined, () => message && this.#dispatch(message));
  }

  event(event: SessionEvent<Data, string>): void {
    // A client that does not learn this would send the same message on its next link.
    if (event.type === 'exceptionCaught' && codeOf(event.error) === 'FRAME_TOO_LONG')
      this.sendError(0, new Refusal('FRAME_TOO_LONG', event.error.message));
    if (event.type === 'writabilityChanged') runLast(this.channel, () => this.#resumeStreams());
  }

  /** A stream that has had its turn goes to the back, so that a busy one cannot starve its neighbours. */
  #resumeStreams(): void {
    for (const exchange of [...this.#exchanges.values()]) {
      if (!this.channel.writable) return;
      if (this.#exchanges.delete(exchange.id)) this.#exchanges.set(exchange.id, exchange);
      exchange.resume();
    }
  }

  /** Calls get their results. Streams stop without a word, and the client opens them again on its next link. */
  finish(done: () => void): void {
    for (const exchange of this.#exchanges.values()) {
      if (exchange.route.kind === 'stream' || !factsOf(this.channel).accepting) exchange.cancel();
    }
    if (this.#exchanges.size === 0) done();
    else this.#onIdle = done;
  }

  dispose(): void {
    for (const exchange of this.#exchanges.values()) exchange.cancel();
  }

  buffer(messages: number, bytes: number): boolean {
    countWaiting(this.channel, messages);
    const { maxBufferedBytes, maxTotalBufferedBytes } = this.#settings;
    const before = this.#bufferedBytes;
    const own = (this.#bufferedBytes += bytes + messages * OVERHEAD);
    total.bytes += own - before;
    total.connections += Math.sign(own) - Math.sign(before);
    // When all together are over the limit, those that hold more than their share pay for it.
    return (
      own <= maxBufferedBytes &&
      (total.bytes <= maxTotalBufferedBytes || own <= maxTotalBufferedBytes / total.connections)
    );
  }

  sendError(id: number, error: unknown): void {
    if (!(error instanceof Refusal)) this.report(error);
    const { code, message } =
      error instanceof Refusal ? error : { code: 'INTERNAL', message: 'The server failed; it has the details' };
    try {
      this.channel.write(encodeMessage(['error', id, code, message.slice(0, MAX_ERROR_LENGTH)]));
    } catch (refused) {
      this.report(refused);
      this.channel.close(toError(refused));
    }
  }

  report(error: unknown): void {
    (factsOf(this.channel).reporter ?? printError)(error);
  }

  ended({ id }: Exchange): void {
    this.#exchanges.delete(id);
    if (this.#exchanges.size === 0) this.#onIdle?.();
  }

  released({ route }: Exchange): void {
    this.#running[route.kind]--;
  }

  #dispatch(message: ClientMessage): void {
    if (message[0] === 'hello') void this.#greet(message[1], message[2]);
    else if (message[0] === 'ping') this.channel.write(encodeMessage(['pong']));
    else if (message[0] === 'cancel') this.#exchanges.get(message[1])?.cancel();
    else if (message[0] === 'call') void this.#admit('call', message[1], message[2])?.run(message[3]);
    else if (message[0] === 'open') {
      const exchange = this.#admit('stream', message[1], message[2]);
      if (exchange) exchange.credit = message[3].credit;
      void exchange?.run(message[4], message[3].after);
    } else {
      const exchange = this.#exchanges.get(message[1]);
      if (exchange) exchange.credit += message[2];
      exchange?.resume();
    }
  }

  async #greet(version: number, credentials: unknown): Promise<void> {
    const { authenticate, maxCalls, maxLength } = this.#settings;
    const release = this.#context.hold('reads');
    this.#greeted = true;
    try {
      if (version < VERSION)
        throw new Refusal('UNSUPPORTED_VERSION', `This gateway speaks version ${VERSION}, not ${version}`);
      this.identity = await authenticate?.(credentials, this.channel);
      if (authenticate && !this.identity) throw new Refusal('UNAUTHORIZED', 'The credentials were refused');
    } catch (error) {
      this.sendError(0, error);
      this.channel.close(toError(error));
      return;
    } finally {
      this.#deadline.cancel();
    }

    if (this.channel.state === 'open') this.channel.write(encodeMessage(['ready', VERSION, { maxCalls, maxLength }]));
    release();
  }

  #admit(kind: 'call' | 'stream', id: number, name: string): Exchange | undefined {
    const route = this.#settings.routes.get(name);
    const option = kind === 'call' ? 'maxCalls' : 'maxStreams';
    const limit = this.#settings[option];
    if (route?.kind !== kind)
      this.sendError(id, new Refusal('NO_SUCH_ROUTE', `There is no ${kind} named ${show(name)}`));
    else if (this.#running[kind] >= limit)
      this.sendError(
        id,
        new Refusal(
          'TOO_MANY',
          `This connection has ${limit} ${kind}s running; the gateway's ${option} sets this limit`,
        ),
      );
    else {
      const exchange = new Exchange(this, id, route);
      this.#running[kind]++;
      this.#exchanges.set(id, exchange);
      return exchange;
    }
    return undefined;
  }

  #hangUp(error: RxwireError): void {
    this.sendError(0, new Refusal(error.code, error.message));
    this.#context.fail(error);
  }
}
