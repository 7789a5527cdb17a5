import { connect, isIP, type Socket } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { WebSocket, type ClientOptions } from 'ws';
import type { Data } from '../../../bytes/data';
import type { Session } from '../../../contracts/events';
import type { TransportHost } from '../../../contracts/transport';
import { RxwireError, toLinkError } from '../../../errors';
import { connector } from '../../../session/connector';
import { OBJECT, rule } from '../../../support/options';
import { openTunnel } from '../../proxy/open-tunnel';
import { checkProxy, type Proxy } from '../../proxy/proxy-options';
import { DIAL_RULES, addressOfUrl, parseUrl, type WebSocketConnectorOptions } from '../shared';
import { WsLink, wsSettings } from './ws-link';

const RULES = {
  ...DIAL_RULES,
  proxy: rule(OBJECT.expected, (value) => !value || OBJECT.accepts(value)),
  agent: rule('left out: use proxy or tls', (value) => !value),
};

/** The Node.js form of the portable `connectWebSocket`. */
export function connectWebSocket(options: WebSocketConnectorOptions): Session<Data> {
  const session = connector('connectWebSocket', options, RULES, () => new DialledLink(options));
  const url = typeof options.url === 'function' ? undefined : parseUrl(options.url);
  if (options.proxy) checkProxy('connectWebSocket', options.proxy, url ? addressOfUrl(url).host : 'localhost');
  return session;
}

class DialledLink extends WsLink {
  readonly #options: WebSocketConnectorOptions;
  /** The link to the proxy, until the library has it. */
  #tunnel: Socket | undefined;

  constructor(options: WebSocketConnectorOptions) {
    super(options);
    this.#options = options;
  }

  start(host: TransportHost<Data>): void {
    const { proxy } = this.#options;
    this.host = host;
    this.resolve(this.#options, (url) => {
      if (proxy) this.#dialThrough(checkProxy('connectWebSocket', proxy, addressOfUrl(url).host), url);
      else this.#shakeHands(url);
    });
  }

  override abort(): void {
    super.abort();
    this.#tunnel?.destroy();
  }

  #dialThrough(proxy: Proxy, url: URL): void {
    const { connectTimeoutMs, tls } = this.#options;
    const destination = addressOfUrl(url);
    const { host } = destination;
    const failed = (error: unknown) => this.host?.abort(toLinkError(error));
    const socket = (this.#tunnel = connect({ host: proxy.host, port: proxy.port }).on('error', failed));
    const servername = isIP(host) ? undefined : host;
    const createConnection = () =>
      url.protocol === 'wss:' ? connectTls({ host, servername, ...tls, socket }) : socket.resume();
    const done = () => {
      try {
        this.#shakeHands(url, { createConnection, agent: undefined });
        socket.off('error', failed).on('error', () => undefined);
        this.#tunnel = undefined;
      } catch (error) {
        failed(error);
      }
    };
    socket.once('connect', () => openTunnel(socket, { proxy, destination, connectTimeoutMs }, { done, failed }));
  }

  #shakeHands(url: URL, tunnel?: ClientOptions): void {
    const { protocols = [], headers, tls } = this.#options;
    const ws = new WebSocket(url, [...protocols], { ...tls, ...wsSettings(this.#options), headers, ...tunnel });
    let socket: Socket;
    this.watch(ws);
    ws.on('upgrade', (response) => (socket = response.socket));
    ws.on('open', () => this.open(ws, socket, { url: url.href, server: false, peer: tunnel && this.remoteAddress }));
    ws.on('unexpected-response', (_, { statusCode = 0 }) => {
      const code = statusCode === 401 || statusCode === 403 ? 'UNAUTHORIZED' : 'UPGRADE_REFUSED';
      this.host?.abort(
        new RxwireError(code, `The server answered the WebSocket request with HTTP status ${statusCode}`),
      );
    });
  }
}
