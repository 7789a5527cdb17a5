import type { AcceptorOptions } from '../../contracts/session-options';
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
import { checkReusePort } from '../tcp/reuse-port';

/** The options of both UDP roles. */
export interface UdpOptions {
  /** Default 127.0.0.1, or for an acceptor with multicast groups, any. Of a name's addresses, IPv4 comes first. */
  host?: string;
  port: number;
  /** Allows sending to a broadcast address. */
  broadcast?: boolean;
  multicast?: MulticastOptions;
  /** Lets several sockets bind the same port, as multicast receivers do. */
  reuseAddress?: boolean;
  /**
   * Lets other processes of this user bind the same port; the system keeps each peer with one. Needs Node.js 22.12.
   * A cluster's workers use it where they can, unless this is false.
   */
  reusePort?: boolean;
  /** Keeps `::` from taking IPv4 too. */
  ipv6Only?: boolean;
  /** The system's buffer for datagrams that have not been read, in bytes. */
  receiveBufferSize?: number;
  /** The system's buffer for datagrams that have not been sent, in bytes. */
  sendBufferSize?: number;
  /** How many datagrams a session keeps while reads are held; later ones are dropped and counted. Default 1024. */
  maxHeldDatagrams?: number;
}

/** Options of `acceptUdp`. `maxSessions` is 10,000 by default, since a source address costs a sender nothing. */
export interface UdpAcceptorOptions extends UdpOptions, AcceptorOptions {
  /** A peer's session closes after this long without a datagram either way. Default 60 s. */
  expiryMs?: number;
  /**
   * With false, one session takes the datagrams of all peers, and nothing is kept for each. It has no
   * `remoteAddress`, and `maxHeldDatagrams` is Infinity by default. Default true.
   */
  perPeer?: boolean;
}

/** The multicast settings of a UDP socket. */
export interface MulticastOptions {
  /** The groups to join. */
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
  reusePort: BOOLEAN,
  ipv6Only: BOOLEAN,
  receiveBufferSize: integer(1, 2 ** 31 - 1),
  sendBufferSize: integer(1, 2 ** 31 - 1),
  maxHeldDatagrams: LIMIT,
};

export function checkUdpOptions(caller: string, options: UdpOptions): void {
  checkSomeOptions(caller, options, UDP_RULES);
  checkReusePort(caller, options);
  const groups = rule('an array of addresses', (value) => Array.isArray(value) && value.every(TEXT.accepts));
  checkOptions(`${caller}'s multicast`, options.multicast ?? {}, {
    groups,
    interface: TEXT,
    ttl: integer(0, 255),
    loopback: BOOLEAN,
  });
}
