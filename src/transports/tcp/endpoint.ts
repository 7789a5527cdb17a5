import { isIP } from 'node:net';
import type { Address } from '../../contracts/channel';
import { unbracket } from '../../contracts/format-address';
import { RxwireError, show } from '../../errors';
import { BOOLEAN, TEXT, integer, invalidOption, rule } from '../../support/options';

/** A TCP address, whose host is 127.0.0.1 unless given, or the path of a Unix socket. */
export type Endpoint = { host?: string; port: number } | { path: string };

/** Options of a TCP socket. */
export interface SocketOptions {
  /** Sends small writes at once, without Nagle's delay. Default true. */
  noDelay?: boolean;
  /** Silence before the system starts TCP keep-alive probes: at least 1000, or Infinity for none. Default 60 s. */
  keepAliveMs?: number;
}

export const DEFAULT_HOST = '127.0.0.1';
export const PORT = integer(0, 65_535);
export const DIAL_RULES = {
  port: integer(1, 65_535),
  localAddress: rule('an IP address', (value) => typeof value === 'string' && isIP(value) !== 0),
  localPort: PORT,
};
export const ENDPOINT_RULES = { host: TEXT, port: PORT, path: TEXT };
export const SOCKET_RULES = {
  noDelay: BOOLEAN,
  keepAliveMs: rule(
    'milliseconds from 1000 to 32767000, or Infinity',
    (value) => value === Infinity || (typeof value === 'number' && value >= 1000 && value <= 32_767_000),
  ),
};

/** The size of `sun_path`, less its terminator. */
const MAX_PATH_BYTES = process.platform === 'linux' ? 107 : 103;

export function addressOfEndpoint(caller: string, { host, port, path }: Address): Address {
  if (path === undefined && port !== undefined) return { host: unbracket(host ?? DEFAULT_HOST), port };
  if (path !== undefined && port === undefined) return { path };
  throw invalidOption(caller, `give either port or path${path === undefined ? '' : ', not both'}`);
}

/** Some Node.js versions cut a long path short without a word, and bind or dial what is left. */
export function checkSocketPath({ path }: Address): void {
  if (path === undefined || process.platform === 'win32' || Buffer.byteLength(path) <= MAX_PATH_BYTES) return;
  const problem = `The socket path ${show(path)} is too long: ${Buffer.byteLength(path)} bytes`;
  throw new RxwireError('ENAMETOOLONG', `${problem}, and this system allows ${MAX_PATH_BYTES}`);
}

export function addressOf(host: string | undefined, port: number | undefined): Address | undefined {
  return host === undefined ? undefined : { host, port };
}

export function socketSettings({ noDelay = true, keepAliveMs = 60_000 }: SocketOptions) {
  const keepAlive = keepAliveMs !== Infinity;
  return { allowHalfOpen: true, noDelay, keepAlive, keepAliveInitialDelay: keepAlive ? keepAliveMs : 0 };
}
