import { createSocket, type Socket, type SocketOptions } from 'node:dgram';
import dns from 'node:dns';
import { once } from 'node:events';
import { isIP, isIPv6 } from 'node:net';
import { warnOnce } from '../../support/warn-once';
import type { UdpOptions } from './udp-options';

/** UDP can't try one address and then the next, so IPv4 is taken if the name has it. A `family` of 0 is either. */
export async function resolveHost(host: string, family = 0): Promise<string> {
  if (isIP(host)) return host;
  return new Promise((resolve, reject) =>
    dns.lookup(host, { all: true, family }, (error, found) => {
      if (error) reject(error);
      else resolve((found.find((each) => each.family === 4) ?? found[0]).address);
    }),
  );
}

export function udpSocket(host: string, { reuseAddress, reusePort, ipv6Only }: Partial<UdpOptions>): Socket {
  const six = isIPv6(host);
  const settings = { type: six ? 'udp6' : 'udp4', reuseAddr: reuseAddress, reusePort, ipv6Only: six && ipv6Only };
  return createSocket(settings as SocketOptions);
}

/** Binds `socket` and sets its options, or else closes it. */
export async function bind(
  socket: Socket,
  to: { address: string | undefined; port: number; exclusive?: boolean },
  options: Partial<UdpOptions>,
): Promise<Socket> {
  try {
    const bound = once(socket, 'listening');
    socket.bind(to);
    await bound;
    configure(socket, options);
    return socket;
  } catch (error) {
    socket.close();
    throw error;
  }
}

function configure(socket: Socket, options: Partial<UdpOptions>): void {
  const { broadcast, multicast = {}, receiveBufferSize, sendBufferSize } = options;
  if (broadcast) socket.setBroadcast(true);
  if (receiveBufferSize !== undefined) {
    socket.setRecvBufferSize(receiveBufferSize);
    checkGranted('receiveBufferSize', receiveBufferSize, socket.getRecvBufferSize(), 'rmem_max');
  }
  if (sendBufferSize !== undefined) {
    socket.setSendBufferSize(sendBufferSize);
    checkGranted('sendBufferSize', sendBufferSize, socket.getSendBufferSize(), 'wmem_max');
  }
  if (multicast.interface !== undefined) socket.setMulticastInterface(multicast.interface);
  if (multicast.ttl !== undefined) socket.setMulticastTTL(multicast.ttl);
  if (multicast.loopback !== undefined) socket.setMulticastLoopback(multicast.loopback);
  for (const group of multicast.groups ?? []) socket.addMembership(group, multicast.interface);
}

/** Linux cuts a size down without an error, and reports twice what it has granted. */
function checkGranted(option: string, asked: number, reported: number, setting: string): void {
  if (process.platform === 'linux' && reported < asked * 2)
    warnOnce(
      `${option} is ${asked}, but the system allows only ${reported >> 1}; raise the sysctl net.core.${setting}`,
    );
}
