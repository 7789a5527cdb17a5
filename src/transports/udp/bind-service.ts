import cluster from 'node:cluster';
import type { Socket } from 'node:dgram';
import { isIPv6 } from 'node:net';
import { unbracket } from '../../contracts/format-address';
import { codeOf } from '../../errors';
import { warnOnce } from '../../support/warn-once';
import { agreeInCluster } from '../tcp/agree-in-cluster';
import { DEFAULT_HOST } from '../tcp/endpoint';
import { CAN_REUSE_PORT } from '../tcp/reuse-port';
import type { UdpAcceptorOptions } from './udp-options';
import { bind, resolveHost, udpSocket } from './udp-socket';

/** Binds an acceptor's socket. `onDisconnect` is called if the cluster tells this worker to stop. */
export async function bindService(options: UdpAcceptorOptions, onDisconnect: () => void): Promise<Socket> {
  const address = await resolveHost(hostOf(options), options.ipv6Only ? 6 : 0);
  const { port, reusePort, perPeer = true } = options;
  if (cluster.isWorker && (reusePort ?? perPeer)) {
    // With a socket each, every worker would get its own copy of what is sent to many.
    const spreads = reusePort ?? (CAN_REUSE_PORT && !options.broadcast && !options.multicast?.groups?.length);
    try {
      if (spreads) return await bindInWorker(address, options, onDisconnect);
    } catch (error) {
      // The primary may have a right to the port that its workers lack, or hold it for workers that share it.
      if (reusePort || !['EACCES', 'EADDRINUSE'].includes(String(codeOf(error)))) throw error;
    }
    const cure = CAN_REUSE_PORT ? 'bind it in one worker only' : 'use Node.js 22.12 or later on Linux';
    warnOnce(
      `The workers share ${port ? `UDP port ${port}` : 'a UDP port'}, so one peer may have a session in each. If sessions keep state, ${cure}; if not, set reusePort: false`,
    );
  }
  return bind(udpSocket(address, options), { address, port }, options);
}

/** Only Windows gives a group's datagrams to a socket that is bound to an address of this host. */
function hostOf({ host, multicast }: UdpAcceptorOptions): string {
  const groups = multicast?.groups ?? [];
  if (host === undefined) return groups.length === 0 ? DEFAULT_HOST : isIPv6(groups[0]) ? '::' : '0.0.0.0';
  const given = unbracket(host);
  const hears = (group: string) =>
    /^[0.:]+(%|$)/.test(given) || given.split('%')[0].toLowerCase() === group.toLowerCase();
  if (!groups.every(hears) && process.platform !== 'win32')
    warnOnce(`acceptUdp: bound to ${given}, it gets nothing from a multicast group; leave host out`);
  return given;
}

/**
 * A socket of this worker's own. The cluster knows nothing of it, so a shared socket on a spare port stands in for
 * it: through that the workers agree on a free port, the primary hears 'listening', and a disconnect arrives.
 */
async function bindInWorker(address: string, options: UdpAcceptorOptions, onDisconnect: () => void): Promise<Socket> {
  const own = (port: number) => bind(udpSocket(address, { ...options, reusePort: true }), { address, port }, options);
  let socket = await own(options.port);
  const bound = socket.address();
  const standIn = Object.assign(udpSocket(address, {}), { address: () => bound });
  const announce = () => bind(standIn, { address, port: 0 }, {});
  let announced: Promise<unknown>;
  if (options.port !== 0) announced = announce();
  else {
    agreeInCluster(
      standIn,
      () => bound.port,
      (agreed) => (bound.port = agreed),
    );
    const first = socket;
    try {
      await (announced = announce());
      if (bound.port !== first.address().port) socket = await own(bound.port);
    } catch (error) {
      first.close();
      closeQuietly(standIn);
      throw error;
    }
    if (socket !== first) first.close();
  }
  const settled = announced.then(
    () => standIn.once('close', onDisconnect),
    () => undefined,
  );
  return socket.once('close', () => void settled.then(() => closeQuietly(standIn)));
}

/** The cluster closes the sockets that it shares, when their worker disconnects. */
export function closeQuietly(socket: Socket): void {
  try {
    socket.close();
  } catch (error) {
    if (codeOf(error) !== 'ERR_SOCKET_DGRAM_NOT_RUNNING') throw error;
  }
}
