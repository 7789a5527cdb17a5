import type { Socket } from 'node:dgram';
import type { Server } from 'node:net';

/**
 * When `owner` binds through node:cluster, `agreed` gets the `proposal` of the first worker to have bound that
 * address, before the socket listens. Otherwise it is not called. A `tls.Server` shares its ticket keys in this way.
 */
export function agreeInCluster<T extends string | number>(
  owner: Server | Socket,
  proposal: () => T,
  agreed: (value: T) => void,
): void {
  Object.assign(owner, {
    _getServerData: () => ({ rxwire: proposal() }),
    // The first worker may run other code, as during an upgrade.
    _setServerData(data: { rxwire?: T } | null | undefined) {
      if (data?.rxwire !== undefined) agreed(data.rxwire);
    },
  });
}
