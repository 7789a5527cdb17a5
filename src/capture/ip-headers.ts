// The IP, TCP and UDP headers that a session's bytes might have travelled under.
import { PROTOCOL, SYN } from './pcapng-format';

export interface IpEndpoint {
  readonly ip: Uint8Array;
  readonly port: number;
}

export interface TcpFields {
  readonly sequence: number;
  readonly acknowledged: number;
  readonly flags: number;
}

/** What fits in one packet, of either version of IP. */
export const MAX_SEGMENT = 65_535 - 40;
/** The largest segment, and the largest window scale: no analyser should find a window full. */
const SYN_OPTIONS = [2, 4, MAX_SEGMENT >> 8, MAX_SEGMENT & 0xff, 1, 3, 3, 14];

export function maxDatagram({ ip }: IpEndpoint): number {
  return 65_535 - (ip.length === 4 ? 28 : 8);
}

/** The headers for `length` bytes that begin with `payload`: of TCP if `tcp` is given, and otherwise of UDP. */
export function ipHeaders(
  from: IpEndpoint,
  to: IpEndpoint,
  payload: Uint8Array,
  length: number,
  tcp: TcpFields | undefined,
): Uint8Array {
  const start = from.ip.length === 4 ? 20 : 40;
  const size = tcp ? 20 + (tcp.flags & SYN ? SYN_OPTIONS.length : 0) : 8;
  const protocol = tcp ? PROTOCOL.tcp : PROTOCOL.udp;
  const bytes = new Uint8Array(start + size);
  const put16 = (at: number, value: number) => {
    bytes[at] = value >>> 8;
    bytes[at + 1] = value;
  };
  const put32 = (at: number, value: number) => {
    put16(at, value >>> 16);
    put16(at + 2, value);
  };
  const addresses = start - 2 * from.ip.length;
  bytes.set(from.ip, addresses);
  bytes.set(to.ip, start - to.ip.length);
  if (start === 20) {
    put32(0, 0x4500_0000 | (start + size + length));
    put32(6, 0x4000_4000 | protocol);
    put16(10, checksum(sum(bytes, 0, start)));
  } else {
    bytes[0] = 0x60;
    put32(4, ((size + length) << 16) | (protocol << 8) | 64);
  }
  put32(start, (from.port << 16) | to.port);
  if (tcp) {
    put32(start + 4, tcp.sequence);
    put32(start + 8, tcp.acknowledged);
    put32(start + 12, (size << 26) | (tcp.flags << 16) | 0xffff);
    if (tcp.flags & SYN) bytes.set(SYN_OPTIONS, start + 20);
  } else put16(start + 4, size + length);
  const total = protocol + size + length + sum(bytes, addresses, bytes.length) + sum(payload, 0, payload.length);
  // In UDP, 0 would mean that there is none.
  put16(start + (tcp ? 16 : 6), checksum(total) || (tcp ? 0 : 0xffff));
  return bytes;
}

function sum(bytes: Uint8Array, start: number, end: number): number {
  let [high, low, i] = [0, 0, start];
  for (; i + 1 < end; i += 2) {
    high += bytes[i];
    low += bytes[i + 1];
  }
  return (high + (i < end ? bytes[i] : 0)) * 256 + low;
}

function checksum(total: number): number {
  return 0xffff - (total % 0xffff || 0xffff);
}
