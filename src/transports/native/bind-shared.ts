import { lookup } from 'node:dns';
import type { Server } from 'node:net';
import { DEFAULT_HOST } from '../tcp/endpoint';
import type { SharedBinder } from '../tcp/listen';
import { addon, systemError } from './addon';

type Internals = Server & { _listen2(address: null, port: null, type: null, backlog: number, fd: number): void };

/** SO_REUSEPORT must be set before the bind, for which older versions of Node.js leave no room. */
export const bindShared: SharedBinder = (server, { host = DEFAULT_HOST, port = 0, ipv6Only, backlog }, stopped) =>
  lookup(host, (failure, address) => {
    if (stopped()) return;
    const result = failure ? -1 : addon.bindShared(address, port, ipv6Only ? 1 : 0);
    // In a cluster's worker, `listen({ fd })` would mean a descriptor of the primary's.
    if (result >= 0) (server as Internals)._listen2(null, null, null, backlog, result);
    else {
      const error = failure ?? Object.assign(systemError('listen', result), { address, port });
      if (!failure) error.message += ` ${address}:${port}`;
      server.emit('error', error);
    }
  });
