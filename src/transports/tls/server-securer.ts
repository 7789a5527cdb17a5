import { EventEmitter } from 'node:events';
import type { ServerOpts } from 'node:net';
import { createServer, type SecureContextOptions, type Server, type TLSSocket, type TlsOptions } from 'node:tls';
import { RxwireError, printError } from '../../errors';
import { FUNCTION, invalidOption, rule } from '../../support/options';
import { describeTls, handshakeSettings, loadingCredentials, type HandshakeOptions, type Securer } from './securer';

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
  let loaded = options.credentials?.();
  // The engine's own timeout restarts with every byte, so ours is the one that counts.
  function load(): Server {
    if (loaded && 'then' in loaded) throw invalidOption(caller, 'credentials must return its result, not a promise');
    const all = { ...options, ...loaded, handshakeTimeout: 2 ** 31 - 1 };
    return loadingCredentials(caller, all, () => createServer(all));
  }
  let server = load();

  function current(): Server {
    try {
      const latest = options.credentials?.();
      if (latest !== loaded) {
        loaded = latest;
        server = load();
      }
    } catch (error) {
      printError(error);
    }
    return server;
  }

  return {
    ...settings,
    handshake(stream, _, outcome) {
      const shared = current();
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
