import { createSocket, type Socket } from 'node:dgram';
import { isIPv6 } from 'node:net';
import {
  BOOLEAN,
  LIMIT,
  OBJECT,
  TEXT,
  checkOptions,
  checkSomeOptions,
  integer,
  required,
  rule,
} from '../../support/options';
import { PORT } from '../tcp/endpoint';

/** The options of both UDP roles. */
export interface UdpOptions {
  /** Default 127.0.0.1. A name is looked up as IPv4. */
  host?: string;
  port: number;
  /** Allows sending to a broadcast address. */
  broadcast?: boolean;
  multicast?: MulticastOptions;
  /** Lets several sockets bind the same port, as multicast receivers do. */
  reuseAddress?: boolean;
  /** The system's buffer for datagrams that have not been read, in bytes. */
  receiveBufferSize?: number;
  /** How many datagrams a session keeps while reads are held; later ones are dropped and counted. Default 1024. */
  maxHeldDatagrams?: number;
}

/** The multicast settings of a UDP socket. */
export interface MulticastOptions {
  /** The groups to join. To receive from them, bind to `0.0.0.0` or `::`. */
  groups?: readonly string[];
  /** The address of the network interface to join and send on. */
  interface?: string;
  /** How many routers a datagram may cross. Default 1. */
  ttl?: number;
  /** Whether this host receives its own datagrams. Default true. */
  loopback?: boolean;
}

export const UDP_RULES = {
  host: TEXT,
  port: required(PORT),
  broadcast: BOOLEAN,
  multicast: OBJECT,
  reuseAddress: BOOLEAN,
  receiveBufferSize: integer(1),
  maxHeldDatagrams: LIMIT,
};

export function checkUdpOptions(caller: string, options: UdpOptions): void {
  checkSomeOptions(caller, options, UDP_RULES);
  const groups = rule('an array of addresses', (value) => Array.isArray(value) && value.every(TEXT.accepts));
  checkOptions(`${caller}'s multicast`, options.multicast ?? {}, {
    groups,
    interface: TEXT,
    ttl: integer(0, 255),
    loopback: BOOLEAN,
  });
}

export function udpSocket(host: string, { reuseAddress }: UdpOptions): Socket {
  return createSocket({ type: isIPv6(host) ? 'udp6' : 'udp4', reuseAddr: reuseAddress });
}

/** These settings need a bound socket. */
export function configure(socket: Socket, { broadcast, multicast = {}, receiveBufferSize }: UdpOptions): void {
  if (broadcast) socket.setBroadcast(true);
  if (receiveBufferSize !== undefined) socket.setRecvBufferSize(receiveBufferSize);
  if (multicast.interface !== undefined) socket.setMulticastInterface(multicast.interface);
  if (multicast.ttl !== undefined) socket.setMulticastTTL(multicast.ttl);
  if (multicast.loopback !== undefined) socket.setMulticastLoopback(multicast.loopback);
  for (const group of multicast.groups ?? []) socket.addMembership(group, multicast.interface);
}
