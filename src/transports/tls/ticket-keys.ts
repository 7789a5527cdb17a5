import { createHash, hkdfSync } from 'node:crypto';
import type { Address } from '../../contracts/channel';

/** By the address object of a service: what all workers of a cluster that serve it have in common. */
export const clusterSecrets = new WeakMap<Address, string>();

/**
 * Keys for session tickets that are the same wherever the secret and the options are. A resumed session skips the
 * check of the client, so a ticket must be worthless under other options, such as a new `ca`.
 */
export function ticketKeysFor(secret: string, options: object): Buffer {
  const text = JSON.stringify(options, (_, value: unknown) => (typeof value === 'function' ? String(value) : value));
  return Buffer.from(hkdfSync('sha256', secret, createHash('sha256').update(text).digest(), 'session tickets', 48));
}
