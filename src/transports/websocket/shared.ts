import { byteLength, isData, notData, type Data } from '../../bytes/data';
import { AttributeKey } from '../../contracts/attributes';
import type { Address, Channel, TransportInfo } from '../../contracts/channel';
import { unbracket } from '../../contracts/format-address';
import type { ProxyOptions } from '../../contracts/proxy-options';
import type { ConnectorOptions } from '../../contracts/session-options';
import type { TransportHost } from '../../contracts/transport';
import { RxwireError, codeOf, show, toError } from '../../errors';
import { factsOf } from '../../session/control';
import { BOOLEAN, DURATION, LIMIT, OBJECT, checkOptions, required, rule } from '../../support/options';

/** The options of both WebSocket roles. */
export interface WebSocketOptions {
  /** The subprotocols spoken, best first. */
  protocols?: readonly string[];
  /** The largest message received, in bytes; a larger one is FRAME_TOO_LONG. Default 16 MiB. */
  maxLength?: number;
  /** Offers or accepts permessage-deflate. Default false. Browsers decide for themselves. */
  compression?: boolean;
  /** A ping is sent after this long with nothing received. Default 30 s. Browsers cannot ping. */
  pingIntervalMs?: number;
  /** The session is aborted with KEEP_ALIVE_TIMEOUT if nothing arrives this long after a ping. Default 30 s. */
  pingTimeoutMs?: number;
}

/** Options of `connectWebSocket`. */
export interface WebSocketConnectorOptions extends WebSocketOptions, ConnectorOptions {
  /** A `ws:`, `wss:`, `http:` or `https:` URL, or in a page a relative one. A function is asked on each attempt. */
  url: string | URL | (() => string | URL | PromiseLike<string | URL>);
  /** More request headers. Node.js only. */
  headers?: Readonly<Record<string, string>>;
  /** The options of `tls.connect`, such as `ca`. Node.js only. */
  tls?: object;
  /** A proxy to tunnel through. Node.js only: a browser has its own settings, and there this throws. */
  proxy?: ProxyOptions;
}

/** What a WebSocket handshake settled on. */
export interface WebSocketInfo {
  /** The URL that was dialled, or the path and query that were asked for. */
  readonly url: string;
  readonly protocol: string | undefined;
}

/** The attribute that every WebSocket session has, from `opened` on. */
export const WEB_SOCKET = new AttributeKey<WebSocketInfo>('webSocket');

export const WEBSOCKET: TransportInfo = { name: 'websocket', framing: 'message', halfClose: false };
export const DEFAULT_MAX_LENGTH = 16 * 1024 * 1024;

export const WEBSOCKET_RULES = {
  protocols: rule(
    'an array of names',
    (value) => Array.isArray(value) && value.every((name) => /^[\w!#$%&'*+.^`|~-]+$/.test(String(name))),
  ),
  maxLength: LIMIT,
  compression: BOOLEAN,
  pingIntervalMs: DURATION,
  pingTimeoutMs: DURATION,
};
export const DIAL_RULES = {
  ...WEBSOCKET_RULES,
  url: required(
    rule(
      'a ws:, wss:, http: or https: URL, or a function',
      // A page's code may also be run on a server, where its path leads nowhere. That fails only when it is dialled.
      (value) => typeof value === 'function' || /^\/(?!\/)/.test(String(value)) || parseUrl(value) !== undefined,
    ),
  ),
  headers: OBJECT,
  tls: OBJECT,
  proxy: rule('left out in a browser', (value) => !value),
};

interface Status {
  code: number;
  reason: string;
}

/** What the WebSocket transports of browsers and of Node.js have in common. */
export abstract class WebSocketLink {
  readonly info = WEBSOCKET;
  remoteAddress: Address | undefined;
  serviceAddress: Address | undefined;
  /** What to close with, if the user has said. */
  status: Status | undefined;
  protected host: TransportHost<Data> | undefined;

  readonly writeTakes = 'data';

  prepare(message: Data): Data {
    if (!isData(message)) throw notData(message);
    return message;
  }

  close(): void {
    // `end` has begun the closing handshake, and the link reports when that is done.
  }

  /** Calls `dial` with the URL, unless the session has gone by the time that is known. */
  protected resolve({ url }: WebSocketConnectorOptions, dial: (url: URL) => void): void {
    const use = (given: string | URL) => {
      const parsed = parseUrl(given);
      if (!parsed)
        throw new RxwireError(
          // Only the first is retried: a function may give a better one next time.
          typeof url === 'function' ? 'INVALID_OPTION' : 'INVALID_STATE',
          `connectWebSocket: ${show(given)} is not a WebSocket URL, and a path needs a page`,
        );
      this.remoteAddress = this.serviceAddress = addressOfUrl(parsed);
      if (this.host) dial(parsed);
    };
    if (typeof url !== 'function') use(url);
    else
      Promise.resolve(url())
        .then(use)
        .catch((error: unknown) => this.host?.abort(toError(error)));
  }

  /** 1000, 1001 and 1005 are proper endings, and from 3000 on the meaning is the application's. */
  protected reportClose(status: Status, failure?: Error): void {
    const { code, reason } = status;
    const proper = code <= 1001 || code === 1005 || code >= 3000;
    const problem =
      code === 1006 ? 'failed, or was dropped without a close frame' : `was closed with code ${code} ${show(reason)}`;
    this.host?.closed(failure ?? (proper ? undefined : new RxwireError('CLOSED', `The WebSocket ${problem}`)), status);
  }
}

export function addressOfUrl({ protocol, hostname, port }: URL): { host: string; port: number } {
  return { host: unbracket(hostname), port: Number(port || (protocol === 'wss:' ? 443 : 80)) };
}

export function closeCodeOf(error: Error | undefined): number {
  if (!error) return 1000;
  return codeOf(error) === 'FRAME_TOO_LONG' ? 1009 : codeOf(error) === 'MALFORMED' ? 1007 : 1011;
}

export function parseUrl(value: unknown): URL | undefined {
  try {
    const url = new URL(value as string, (globalThis as { location?: { href: string } }).location?.href);
    url.protocol = url.protocol.replace('http', 'ws');
    url.hash = '';
    return /^wss?:$/.test(url.protocol) ? url : undefined;
  } catch {
    return undefined;
  }
}

/** Closes a WebSocket session gracefully, with a code and a reason for the peer. Browsers allow 1000 and 3000 to 4999. */
export function closeWebSocket(channel: Channel<never>, status: { code: number; reason?: string }): void {
  const sendable = (code: number) =>
    (code >= 1000 && code <= 1014 && (code < 1004 || code > 1006)) || (code >= 3000 && code <= 4999);
  checkOptions('closeWebSocket', status, {
    code: required(
      rule(
        '1000 to 1003, 1007 to 1014, or 3000 to 4999',
        (value) => Number.isInteger(value) && sendable(Number(value)),
      ),
    ),
    reason: rule('a string of at most 123 bytes', (value) => typeof value === 'string' && byteLength(value) <= 123),
  });
  const link: unknown = factsOf(channel).link;
  if (!(link instanceof WebSocketLink))
    throw new RxwireError('INVALID_STATE', 'closeWebSocket needs a WebSocket session');
  link.status ??= { code: status.code, reason: status.reason ?? '' };
  channel.close();
}
