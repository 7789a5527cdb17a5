// Reads IPv4 and IPv6 headers. Checksums are not looked at: a capture on the sender has them wrong.
import { formatIp } from './ip-address';
import { uint16 } from './link-layers';

export interface IpPacket {
  readonly from: string;
  readonly to: string;
  readonly protocol: number;
  /** As much of it as was captured. */
  readonly payload: Uint8Array;
  readonly length: number;
  readonly fragment?: { readonly id: number; readonly offset: number; readonly isLast: boolean } | undefined;
}

const [HOP_BY_HOP, ROUTING, FRAGMENT, AUTHENTICATION, DESTINATION] = [0, 43, 44, 51, 60];

export const uint32 = (bytes: Uint8Array, at: number): number => uint16(bytes, at) * 0x1_0000 + uint16(bytes, at + 2);

/**
 * `length` is what the link carried, with any padding. It is used where the header says 0, as it does for a
 * packet that the network card has yet to cut up.
 */
export function readIp(bytes: Uint8Array, length: number): IpPacket | undefined {
  const version = bytes[0] >> 4;
  if (version === 4 && bytes.length >= 20) return readIpv4(bytes, uint16(bytes, 2) || length);
  if (version !== 6 || bytes.length < 40) return undefined;
  return readIpv6(bytes, uint16(bytes, 4) === 0 ? length : 40 + uint16(bytes, 4));
}

function readIpv4(bytes: Uint8Array, end: number): IpPacket | undefined {
  const start = (bytes[0] & 15) * 4;
  const place = uint16(bytes, 6) & 0x3fff;
  if (start < 20 || start > end) return undefined;
  return {
    from: formatIp(bytes.subarray(12, 16)),
    to: formatIp(bytes.subarray(16, 20)),
    protocol: bytes[9],
    payload: bytes.subarray(start, end),
    length: end - start,
    fragment: place === 0 ? undefined : { id: uint16(bytes, 4), offset: (place & 0x1fff) * 8, isLast: place < 0x2000 },
  };
}

function readIpv6(bytes: Uint8Array, end: number): IpPacket | undefined {
  let [protocol, start] = [bytes[6], 40];
  let fragment: IpPacket['fragment'];
  while (!fragment && [HOP_BY_HOP, ROUTING, FRAGMENT, AUTHENTICATION, DESTINATION].includes(protocol)) {
    if (start + 8 > bytes.length) return undefined;
    const place = uint16(bytes, start + 2);
    if (protocol === FRAGMENT)
      fragment = { id: uint32(bytes, start + 4), offset: place & ~7, isLast: (place & 1) === 0 };
    const size = fragment ? 8 : protocol === AUTHENTICATION ? (bytes[start + 1] + 2) * 4 : (bytes[start + 1] + 1) * 8;
    protocol = bytes[start];
    start += size;
  }
  if (start > end) return undefined;
  const [from, to] = [8, 24].map((at) => formatIp(bytes.subarray(at, at + 16)));
  return { from, to, protocol, payload: bytes.subarray(start, end), length: end - start, fragment };
}
