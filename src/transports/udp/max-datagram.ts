/** How many bytes one datagram to `host` may have. An IPv4 address in IPv6 form is reached over IPv4. */
export function maxDatagramSize(host: string): number {
  return host.includes(':') && !host.includes('.') ? 65_527 : 65_507;
}
