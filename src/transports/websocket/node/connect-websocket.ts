import type { Socket } from 'node:net';
import { WebSocket } from 'ws';
import type { Data } from '../../../bytes/data';
import type { Session } from '../../../contracts/events';
import type { TransportHost } from '../../../contracts/transport';
import { RxwireError } from '../../../errors';
import { connector } from '../../../session/connector';
import { DIAL_RULES, type WebSocketConnectorOptions } from '../shared';
import { WsLink, wsSettings } from './ws-link';

/** The Node.js form of the portable `connectWebSocket`. */
export function connectWebSocket(options: WebSocketConnectorOptions): Session<Data> {
  return connector('connectWebSocket', options, DIAL_RULES, () => new DialledLink(options));
}

class DialledLink extends WsLink {
  readonly #options: WebSocketConnectorOptions;

  constructor(options: WebSocketConnectorOptions) {
    super(options);
    this.#options = options;
  }

  start(host: TransportHost<Data>): void {
    const { protocols = [], headers, tls } = this.#options;
    this.host = host;
    this.resolve(this.#options, (url) => {
      const ws = new WebSocket(url, [...protocols], { ...tls, ...wsSettings(this.#options), headers });
      let socket: Socket;
      this.watch(ws);
      ws.on('upgrade', (response) => (socket = response.socket));
      ws.on('open', () => this.open(ws, socket, { url: url.href, server: false }));
      ws.on('unexpected-response', (_, { statusCode = 0 }) => {
        const code = statusCode === 401 || statusCode === 403 ? 'UNAUTHORIZED' : 'UPGRADE_REFUSED';
        host.abort(new RxwireError(code, `The server answered the WebSocket request with HTTP status ${statusCode}`));
      });
    });
  }
}
