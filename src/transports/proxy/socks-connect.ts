import { Writable, type Duplex } from 'node:stream';
import { SocksClient } from 'socks';
import type { Address } from '../../contracts/channel';
import { formatAddress } from '../../contracts/format-address';
import { toError } from '../../errors';
import type { PreambleParser } from './preamble';
import { proxyRefused, type Proxy } from './proxy-options';

/**
 * Starts a SOCKS handshake, and returns the parser of the proxy's replies. The library works on a stand-in for the
 * socket and is fed a byte at a time, so that it never takes what follows the last reply.
 */
export function socksConnect(
  proxy: Proxy,
  destination: Address,
  {
    send,
    failed,
    timeoutMs,
  }: { send: (request: Uint8Array) => void; failed: (error: Error) => void; timeoutMs: number },
): PreambleParser<true> {
  const write = (chunk: Uint8Array, _: unknown, done: () => void) => {
    send(chunk);
    done();
  };
  const standIn = Object.assign(new Writable({ write }), {
    pause: () => undefined,
    resume: () => undefined,
  }) as unknown as Duplex;
  const client = new SocksClient({
    command: 'connect',
    destination: { host: destination.host ?? '', port: destination.port ?? 0 },
    proxy: {
      host: proxy.host,
      port: proxy.port,
      type: proxy.protocol === 'socks5' ? 5 : 4,
      userId: proxy.username,
      password: proxy.password,
    },
    // The library keeps its timer to the end, so it cannot be endless; ours comes first.
    timeout: Math.min(timeoutMs + 1000, 3_600_000),
  });
  let outcome: 'established' | 'refused' | undefined;
  // The library reports a wrong password only after the reply has been fed to it.
  const refuse = (error: unknown) => {
    outcome = 'refused';
    // Not as `cause`: the library's error carries the password.
    const { message } = toError(error);
    const cure = /auth/i.test(message) ? "; check the proxy's username and password" : '';
    failed(proxyRefused(formatAddress(destination), message + cure));
  };
  client.on('established', () => (outcome = 'established')).on('error', refuse);
  client.connect(standIn);
  return (input) => {
    try {
      while (outcome === undefined && input.length > 0) standIn.emit('data', Buffer.from(input.read(1)));
    } catch (error) {
      refuse(error);
    }
    return outcome === 'established' || undefined;
  };
}
