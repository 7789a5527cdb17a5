// The numbers that the writer and the reader of captures share. docs/capture.md describes the format.

/** Raised when an older reader would misread a newer file. */
export const FORMAT_VERSION = 1;
/** The section header's application is this, and then the version. */
export const APPLICATION = 'rxwire capture format ';
/** An interface's name is this, and then the id of its session. */
export const SESSION_NAME = 'rxwire session ';
/** The comment of the last block of a capture that stopped while sessions went on. */
export const STOPPED = 'rxwire stopped capturing here';

export const BYTE_ORDER_MARK = 0x1a2b3c4d;
export const BLOCK = { section: 0x0a0d0d0a, interface: 1, oldPacket: 2, simplePacket: 3, statistics: 5, packet: 6 };
export const COMMENT = 1;
export const SECTION_OPTION = { application: 4 };
export const INTERFACE_OPTION = { name: 2, description: 3, resolution: 9, offset: 14 };
export const PACKET_OPTION = { flags: 2, queue: 6 };
export const [INBOUND, OUTBOUND] = [1, 2];
/** The queue of a packet whose message was a string. */
export const TEXT_QUEUE = 1;
/** Raw IP would do, but libpcap refuses a file with two interfaces of that type. */
export const ETHERNET = 1;

export const PROTOCOL = { tcp: 6, udp: 17 };
export const [FIN, SYN, RST, PSH, ACK] = [1, 2, 4, 8, 16];

export type Side = 'client' | 'server';
export type Framing = 'stream' | 'message' | 'datagram';

export const otherSide = (side: Side): Side => (side === 'client' ? 'server' : 'client');

/** The comment of a session's interface, as JSON. */
export interface SessionNote {
  /** The end at which it was recorded. */
  readonly side: Side;
  readonly framing: Framing;
}
