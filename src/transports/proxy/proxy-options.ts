import { unbracket } from '../../contracts/format-address';
import type { ProxyOptions } from '../../contracts/proxy-options';
import { RxwireError } from '../../errors';
import { TEXT, checkOptions, invalidOption, oneOf, required, rule } from '../../support/options';
import { DEFAULT_HOST, PORT } from '../tcp/endpoint';

export type Proxy = ProxyOptions & { host: string };

export function checkProxy(caller: string, proxy: ProxyOptions, destination: string | undefined): Proxy {
  checkOptions(`${caller}'s proxy`, proxy, {
    protocol: required(oneOf('socks4', 'socks4a', 'socks5', 'http')),
    host: TEXT,
    port: required(PORT),
    username: TEXT,
    password: rule('a string', (value) => typeof value === 'string'),
  });
  const { protocol, username = '', password = '' } = proxy;
  const refuse = (problem: string) => invalidOption(caller, problem);
  if (destination === undefined) throw refuse('proxy cannot be used with path');
  // The name goes into a request line, or into a field with a terminator or a one-byte length.
  if (!/^[\w.:-]{1,255}$/.test(destination)) throw refuse('with a proxy, host must be an IP address or an ASCII name');
  if (protocol.startsWith('socks4') && (password || username.includes('\0') || destination.includes(':'))) {
    throw refuse(`${protocol} has no password, no IPv6 host and no NUL in username; use socks5`);
  }
  if (protocol === 'http' && username.includes(':')) throw refuse("an HTTP proxy's username cannot hold a colon");
  if (protocol === 'socks5' && [username, password].some((field) => Buffer.byteLength(field) > 255)) {
    throw refuse("a socks5 proxy's username and password are limited to 255 bytes");
  }
  return { ...proxy, host: unbracket(proxy.host ?? DEFAULT_HOST) };
}

export function proxyRefused(destination: string, reason: string): RxwireError {
  return new RxwireError('PROXY_REFUSED', `The proxy did not connect to ${destination}: ${reason}`);
}
