import type { Address } from './channel';

export function formatAddress(address: Address | undefined): string {
  if (address?.host === undefined) return address?.path ?? 'the peer';
  const host = address.host.includes(':') ? `[${address.host}]` : address.host;
  return address.port === undefined ? host : `${host}:${address.port}`;
}

/** People write IPv6 addresses as they stand in URLs. */
export function unbracket(host: string): string {
  return host.replace(/^\[(.*)\]$/, '$1');
}
