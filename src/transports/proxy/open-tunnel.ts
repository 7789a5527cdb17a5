import dns from 'node:dns';
import { isIP, type LookupFunction, type Socket } from 'node:net';
import type { Data } from '../../bytes/data';
import type { Address } from '../../contracts/channel';
import { formatAddress } from '../../contracts/format-address';
import { DEFAULT_CONNECT_TIMEOUT_MS } from '../../contracts/session-options';
import { codeOf } from '../../errors';
import { httpConnect } from './http-connect';
import { readPreamble } from './preamble';
import { proxyRefused, type Proxy } from './proxy-options';
import { socksConnect } from './socks-connect';

interface Route {
  readonly proxy: Proxy;
  readonly destination: Address;
  readonly connectTimeoutMs?: number | undefined;
  readonly lookup?: LookupFunction | undefined;
}

interface Outcome {
  /** For SOCKS4, `destination` has the address that the name stood for. */
  done(destination: Address): void;
  failed(error: Error): void;
}

/** Has the proxy at the other end of `socket` connect to the destination. The socket is left paused. */
export function openTunnel(socket: Socket, route: Route, outcome: Outcome): void {
  const { proxy, destination, lookup = dns.lookup } = route;
  if (proxy.protocol !== 'socks4' || isIP(destination.host ?? '')) {
    shakeHands(socket, route, outcome);
    return;
  }
  lookup(destination.host ?? '', { family: 4 }, (error, found) => {
    if (error) outcome.failed(error);
    else {
      const host = typeof found === 'string' ? found : found.at(0)?.address;
      shakeHands(socket, { ...route, destination: { ...destination, host } }, outcome);
    }
  });
}

function shakeHands(socket: Socket, route: Route, outcome: Outcome): void {
  if (socket.destroyed) return;
  const { proxy, destination, connectTimeoutMs: timeoutMs = DEFAULT_CONNECT_TIMEOUT_MS } = route;
  const send = (request: Data) => void socket.write(request);
  // Some proxies refuse by hanging up.
  const failed = (error: Error) =>
    outcome.failed(
      codeOf(error) === 'TRUNCATED'
        ? proxyRefused(formatAddress(destination), 'it closed the link without a whole reply')
        : error,
    );
  const parse =
    proxy.protocol === 'http'
      ? httpConnect(proxy, destination, send)
      : socksConnect(proxy, destination, { send, failed, timeoutMs });
  readPreamble(socket, "the proxy's reply", parse, { done: () => outcome.done(destination), failed });
}
