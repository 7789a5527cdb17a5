// Finds the IP packet in a frame.
import { ETHERNET } from './pcapng-format';

/** Where the IP header begins; undefined if the frame carries something else. */
type Locator = (frame: Uint8Array) => number | undefined;

const IP_TYPES = [0x0800, 0x86dd];
const VLAN_TYPES = [0x8100, 0x88a8, 0x9100];
/** AF_INET, and AF_INET6 as each system numbers it. */
const IP_FAMILIES = [2, 10, 23, 24, 28, 30];

/** Reads beyond the end give 0. */
export const uint16 = (bytes: Uint8Array, at: number): number => (bytes[at] << 8) | bytes[at + 1];

const afterEtherType =
  (typeAt: number, headerSize: number): Locator =>
  (frame) => {
    let [type, start] = [uint16(frame, typeAt), headerSize];
    for (; VLAN_TYPES.includes(type); start += 4) type = uint16(frame, start + 2);
    return IP_TYPES.includes(type) ? start : undefined;
  };
/** The family is a word in the byte order of the machine that captured it. */
const afterFamily: Locator = (frame) => (IP_FAMILIES.includes(frame[0] | frame[3]) ? 4 : undefined);
const raw: Locator = () => 0;

const [LINUX_COOKED, LINUX_COOKED_2] = [113, 276];

export const LINK_LAYERS: ReadonlyMap<number, Locator> = new Map([
  [ETHERNET, afterEtherType(12, 14)],
  [LINUX_COOKED, afterEtherType(14, 16)],
  [LINUX_COOKED_2, afterEtherType(0, 20)],
  ...[0, 108].map((type) => [type, afterFamily] as const),
  ...[12, 14, 101, 228, 229].map((type) => [type, raw] as const),
]);

/** On Linux's `any`, a packet is seen on each device that it crosses. This tells those sightings apart. */
export function deviceOf(linkType: number, frame: Uint8Array): string {
  if (linkType === LINUX_COOKED) return frame.subarray(0, 12).join();
  return linkType === LINUX_COOKED_2 ? frame.subarray(4, 11).join() : '';
}

const NAMES: Partial<Record<number, string>> = {
  9: 'PPP',
  105: 'IEEE 802.11',
  127: 'IEEE 802.11 with radiotap',
  187: 'Bluetooth HCI',
  201: 'Bluetooth HCI',
  220: 'Linux USB',
  227: 'SocketCAN',
  239: 'NFLOG',
  249: 'USBPcap',
  252: "Wireshark's exported PDUs",
  258: 'PKTAP',
};

export function describeLinkType(type: number): string {
  const name = NAMES[type];
  return `link type ${type}${name ? ` (${name})` : ''}`;
}
