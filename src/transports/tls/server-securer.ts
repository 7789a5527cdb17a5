import { EventEmitter } from 'node:events';
import type { ServerOpts } from 'node:net';
import { createServer, type SecureContextOptions, type Server, type TLSSocket, type TlsOptions } from 'node:tls';
import type { Address } from '../../contracts/channel';
import { RxwireError, printError } from '../../errors';
import { FUNCTION, invalidOption, rule } from '../../support/options';
import { describeTls, handshakeSettings, loadingCredentials, type HandshakeOptions, type Securer } from './securer';
import { clusterSecrets, ticketKeysFor } from './ticket-keys';

/** The options of `tls.createServer`, and ours. */
export interface TlsServerOptions
  extends Omit<TlsOptions, keyof ServerOpts | 'secureContext' | 'handshakeTimeout'>, HandshakeOptions {
  /**
   * Asked before each handshake. Whenever it returns a different object, that object's `key`, `cert` and so on
   * are used from then on. If they are not usable, that is printed and the old ones stay.
   */
  credentials?: () => SecureContextOptions;
}

const RULES = {
  credentials: FUNCTION,
  // tls.Server would ignore these without a word.
  secureContext: rule('left out: give key and cert, or credentials', () => false),
  handshakeTimeout: rule('left out: use handshakeTimeoutMs', () => false),
};

/**
 * Handshakes are run by a `tls.Server` that listens nowhere. Unlike a bare TLSSocket, it checks client
 * certificates, and reports the errors that come after the handshake.
 */
export function serverSecurer(caller: string, options: TlsServerOptions): Securer {
  const settings = handshakeSettings(caller, options, RULES);
  if (
    !(['cert', 'pfx', 'SNICallback', 'pskCallback', 'credentials'] as const).some((name) => options[name] !== undefined)
  ) {
    throw invalidOption(caller, 'a TLS server needs key and cert, pfx, credentials, SNICallback or pskCallback');
  }
  function load(credentials: SecureContextOptions | undefined, secret?: string): Server {
    if (credentials && 'then' in credentials)
      throw invalidOption(caller, 'credentials must return its result, not a promise');
    // The engine's own timeout restarts with every byte, so ours is the one that counts.
    const all = { ...options, ...credentials, handshakeTimeout: 2 ** 31 - 1 };
    if (secret) all.ticketKeys ??= ticketKeysFor(secret, all);
    return loadingCredentials(caller, all, () => createServer(all));
  }
  const prepare = (given: SecureContextOptions | undefined) => ({
    credentials: { ...given },
    server: load(given),
    /** In a cluster, one for each address. */
    servers: new WeakMap<Address, Server>(),
  });
  let seen = options.credentials?.();
  let usable = prepare(seen);

  function current(address: Address | undefined): Server {
    try {
      const latest = options.credentials?.();
      if (latest !== seen) usable = prepare((seen = latest));
    } catch (error) {
      printError(error);
    }
    const secret = address && clusterSecrets.get(address);
    if (!secret) return usable.server;
    const server = usable.servers.get(address) ?? load(usable.credentials, secret);
    usable.servers.set(address, server);
    return server;
  }

  return {
    ...settings,
    handshake(stream, address, outcome) {
      const shared = current(address);
      // The server's events do not say which stream they are about, so each handshake gets a view of it.
      const emit = (event: string, ...args: unknown[]) => {
        if (event === 'secureConnection') {
          const socket = args[0] as TLSSocket;
          socket.allowHalfOpen = true;
          outcome.secured(socket, describeTls(socket));
        } else if (event === 'tlsClientError') {
          const refusal = (args[1] as { authorizationError?: string }).authorizationError;
          outcome.failed(
            refusal ? new RxwireError(refusal, `The client's certificate was refused: ${refusal}`) : (args[0] as Error),
          );
        }
        return true;
      };
      // The TLSSocket copies this setting. Half open, it would not notice a client that leaves during the handshake.
      stream.allowHalfOpen = false;
      EventEmitter.prototype.emit.call(Object.assign(Object.create(shared) as Server, { emit }), 'connection', stream);
      stream.allowHalfOpen = true;
    },
  };
}
