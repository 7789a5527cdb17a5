import { chmodSync, lstatSync } from 'node:fs';
import { isIPv4, type ListenOptions, type Server } from 'node:net';
import type { Address, TransportInfo } from '../../contracts/channel';
import { codeOf, show } from '../../errors';
import type { ListenerHost } from '../../server/acceptor';
import { checkSocketPath } from './endpoint';

/** Where a server listens: an address to bind, or a descriptor that is bound already. */
export type Place = Address & { readonly fd?: number };

/** Node.js can't tell the path of a Unix socket that it has not bound itself. */
export function boundAddress(server: Server, { fd }: Place = {}): Address {
  const address = server.address() ?? (fd === undefined ? '' : `/dev/fd/${fd}`);
  return typeof address === 'string' ? { path: address } : { host: address.address, port: address.port };
}

export interface ListenSettings {
  readonly backlog?: number | undefined;
  readonly ipv6Only?: boolean | undefined;
  readonly reusePort?: boolean | undefined;
  readonly exclusive?: boolean | undefined;
  readonly permissions?: number | undefined;
  readonly infoOf: (address: Address) => TransportInfo;
  readonly onReady?: () => void;
}

/** Binds each server to its place, all or none, and returns what closes them. */
export function listenOn(
  bindings: readonly { server: Server; address: Place }[],
  host: Pick<ListenerHost<never, never>, 'listening' | 'failed' | 'refused'>,
  { backlog = 4096, ipv6Only, reusePort, exclusive, permissions, infoOf, onReady }: ListenSettings,
): () => void {
  for (const { address } of bindings) checkSocketPath(address);
  let unbound = bindings.length;
  let stopped = false;
  for (const { server, address } of bindings) {
    server.on('error', (error) => {
      // Once bound, an error is a failed accept, such as EMFILE.
      if (server.listening) host.refused(error.message);
      else host.failed(explain(error, address));
    });
    // Alone, "::" takes IPv4 too. Beside an IPv4 address on the same port it must not.
    const besideIPv4 = bindings.some(
      (other) => other.address.port === address.port && isIPv4(other.address.host ?? ''),
    );
    const forPorts = address.port !== undefined && {
      reusePort,
      ipv6Only: !isIPv4(address.host ?? '') && (ipv6Only ?? (besideIPv4 && address.host === '::')),
    };
    const settings: ListenOptions = { ...address, ...forPorts, backlog, exclusive };
    // For a descriptor, only the argument sets the backlog.
    server.listen(settings as object, backlog, () => {
      // A bind that was waiting for a name lookup can complete after `close`.
      if (stopped) server.close();
      try {
        if (!stopped && permissions !== undefined && address.path !== undefined) chmodSync(address.path, permissions);
      } catch (error) {
        host.failed(error);
      }
      if (stopped || --unbound > 0) return;
      const addresses = bindings.map((binding) => boundAddress(binding.server, binding.address));
      host.listening(addresses, infoOf(addresses[0]));
      onReady?.();
    });
  }
  return () => {
    stopped = true;
    for (const { server } of bindings) server.close();
  };
}

/** The system says "address in use" for any file at a socket's path. */
function explain(error: Error, { path, fd }: Place): Error {
  if (fd !== undefined) error.message += `; descriptor ${fd} must be a stream socket that this process has inherited`;
  if (path === undefined || path.startsWith('\0') || codeOf(error) !== 'EADDRINUSE') return error;
  error.message +=
    lstatSync(path, { throwIfNoEntry: false })?.isSocket() === false
      ? `; ${show(path)} is an ordinary file or folder, not a socket, so choose another path`
      : '; if no server is running there, the socket file is left over and you can delete it';
  return error;
}
