import { startsWith } from '../bytes/data';
import { unbracket } from '../contracts/format-address';

const MAPPED = [0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0xff, 0xff];

/** The 4 or 16 bytes of an address, or undefined for a name. An IPv4 address in IPv6 form gives 4. */
export function parseIp(host: string): Uint8Array | undefined {
  const text = unbracket(host).replace(/%.*/s, '');
  const bytes = text.includes(':') ? parseIpv6(text) : parseIpv4(text);
  return bytes && Uint8Array.from(bytes).slice(startsWith(Uint8Array.from(bytes), MAPPED) ? MAPPED.length : 0);
}

function parseIpv4(text: string): number[] | undefined {
  const bytes = /^\d{1,3}(\.\d{1,3}){3}$/.test(text) ? text.split('.').map(Number) : undefined;
  return bytes?.every((byte) => byte < 256) ? bytes : undefined;
}

function parseIpv6(text: string): number[] | undefined {
  const bytesOf = (group: string) => {
    const value = /^[\da-f]{1,4}$/i.test(group) ? parseInt(group, 16) : undefined;
    return value === undefined ? (parseIpv4(group) ?? [NaN]) : [value >> 8, value & 0xff];
  };
  const halves = text.split('::').map((half) => (half === '' ? [] : half.split(':').flatMap(bytesOf)));
  const missing = 16 - halves.flat().length;
  if (halves.length > 2 || halves.flat().includes(NaN) || (halves.length === 1 ? missing !== 0 : missing < 2))
    return undefined;
  return [...halves[0], ...new Array<number>(missing).fill(0), ...(halves.at(1) ?? [])];
}

/** As Node.js and Wireshark write it. */
export function formatIp(ip: Uint8Array): string {
  if (ip.length === 4) return ip.join('.');
  const text = Array.from({ length: 8 }, (_, i) => ((ip[2 * i] << 8) | ip[2 * i + 1]).toString(16)).join(':');
  const zeros = (text.match(/\b0(:0)+\b/g) ?? []).sort((a, b) => b.length - a.length).at(0);
  return zeros ? text.replace(new RegExp(`:?\\b${zeros}\\b:?`), '::') : text;
}

export function asIpv6(ip: Uint8Array): Uint8Array {
  return ip.length === 16 ? ip : Uint8Array.of(...MAPPED, ...ip);
}
