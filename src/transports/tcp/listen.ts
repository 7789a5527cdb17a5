import { lstatSync } from 'node:fs';
import { isIPv4, type AddressInfo, type Server } from 'node:net';
import type { Address, TransportInfo } from '../../contracts/channel';
import { codeOf, show } from '../../errors';
import type { ListenerHost } from '../../server/acceptor';
import { checkSocketPath } from './endpoint';

export function boundAddress(server: Server): Address {
  const address = server.address() as AddressInfo | string;
  return typeof address === 'string' ? { path: address } : { host: address.address, port: address.port };
}

/** Binds each server to its address, all or none, and returns what closes them. */
export function listenOn(
  bindings: readonly { server: Server; address: Address }[],
  host: Pick<ListenerHost<never, never>, 'listening' | 'failed' | 'refused'>,
  { backlog = 4096, info, onReady }: { backlog?: number | undefined; info: TransportInfo; onReady?: () => void },
): () => void {
  for (const { address } of bindings) checkSocketPath(address);
  let unbound = bindings.length;
  let stopped = false;
  for (const { server, address } of bindings) {
    server.on('error', (error) => {
      // Once bound, an error is a failed accept, such as EMFILE.
      if (server.listening) host.refused();
      else host.failed(explain(error, address));
    });
    // Alone, "::" takes IPv4 too. Beside an IPv4 address on the same port it must not.
    const ipv6Only = bindings.some((other) => other.address.port === address.port && isIPv4(other.address.host ?? ''));
    server.listen({ ...address, backlog, ipv6Only: ipv6Only && address.host === '::' }, () => {
      // A bind that was waiting for a name lookup can complete after `close`.
      if (stopped) server.close();
      if (stopped || --unbound > 0) return;
      host.listening(
        bindings.map((binding) => boundAddress(binding.server)),
        info,
      );
      onReady?.();
    });
  }
  return () => {
    stopped = true;
    for (const { server } of bindings) server.close();
  };
}

/** The system says "address in use" for any file at a socket's path. */
function explain(error: Error, { path }: Address): Error {
  if (path === undefined || path.startsWith('\0') || codeOf(error) !== 'EADDRINUSE') return error;
  error.message +=
    lstatSync(path, { throwIfNoEntry: false })?.isSocket() === false
      ? `; ${show(path)} is an ordinary file or folder, not a socket, so choose another path`
      : '; if no server is running there, the socket file is left over and you can delete it';
  return error;
}
