import { BlockList, isIP } from 'node:net';
import type { Address, Channel } from '../../contracts/channel';
import type { Filter } from '../../contracts/events';
import { RxwireError, show } from '../../errors';
import { builtIn } from '../../pipeline/define-filter';
import { checkOptions, invalidOption, rule } from '../../support/options';
import { admission } from '../admission';

/** Options of {@link firewall}. Each entry is an IP address or a CIDR range. */
export interface FirewallOptions {
  /** If given, only these pass. A peer without an IP address never does. */
  allow?: readonly string[];
  /** These never pass, even if allowed. */
  deny?: readonly string[];
}

const LIST = rule(
  'an array of strings',
  (value) => Array.isArray(value) && value.every((item) => typeof item === 'string'),
);

/**
 * Aborts, with ACCESS_DENIED, sessions from addresses that are denied or not allowed. An IPv4 address and its
 * IPv6-mapped form are the same address. A dialled name is judged by the address that was reached; a peer whose
 * address can't be learned is refused. Where one UDP session takes all peers, refused datagrams are dropped.
 *
 * @example
 * ```ts
 * const local = firewall<Uint8Array, Data>({ allow: ['127.0.0.0/8', '::1'] });
 * acceptTcp({ host: '::', port: 7000 }).pipe(serve((session) => session.pipe(local, lines())));
 * ```
 */
export function firewall<In, Out>(options: FirewallOptions): Filter<In, Out> {
  checkOptions('firewall', options, { allow: LIST, deny: LIST });
  if (!options.allow && !options.deny) throw invalidOption('firewall', 'give allow, deny or both');
  const allowed = options.allow && matcher('allow', options.allow);
  const denied = options.deny && matcher('deny', options.deny);
  const refusalOf = (address: string) => {
    const host = address.replace(/%.*/, '');
    if (denied?.(host)) return `${host} is on the deny list`;
    return allowed?.(host) === false ? `${host || 'An unknown address'} is not on the allow list` : undefined;
  };
  return builtIn<In, Out>('firewall', (context) => {
    if (context.channel.transport.name === 'udp' && !context.channel.remoteAddress) {
      return {
        verbatim: true,
        message(message) {
          const host = (message as { sender?: Address } | null | undefined)?.sender?.host;
          if (host === undefined) throw invalidOption('firewall', 'with perPeer: false, put it before any codec');
          if (refusalOf(host)) context.countDropped();
          else context.emit(message);
        },
      };
    }
    return admission(context, (channel) => {
      const refusal = whyHidden(channel) ?? refusalOf(channel.remoteAddress?.host ?? '');
      return refusal === undefined ? undefined : new RxwireError('ACCESS_DENIED', refusal);
    });
  });
}

/** The peer of a pipe, a serial port or a Unix socket has no IP address. These may have one, and it may be denied. */
function whyHidden({ remoteAddress, transport }: Channel<never>): string | undefined {
  const host = remoteAddress?.host;
  if (host !== undefined && !isIP(host))
    return `firewall can't judge ${show(host)}, since the proxy looks that name up; dial an IP address`;
  if (!remoteAddress && !transport.local && ['tcp', 'duplex'].includes(transport.name))
    return "firewall can't judge a stream that does not tell its peer's address";
  return undefined;
}

function matcher(option: string, ranges: readonly string[]): (host: string) => boolean {
  const list = new BlockList();
  for (const range of ranges) {
    const [, address = '', prefix] =
      /^\[?([^/\]]+)\]?(?:\/(\d{1,3}))?$/.exec(range.trim()) ?? ([] as (string | undefined)[]);
    const version = isIP(address);
    const bits = version === 4 ? 32 : 128;
    if (version === 0 || Number(prefix ?? bits) > bits) {
      throw invalidOption(
        'firewall',
        `${option} holds ${show(range)}, which is neither an IP address nor a CIDR range`,
      );
    }
    list.addSubnet(address, Number(prefix ?? bits), version === 4 ? 'ipv4' : 'ipv6');
  }
  return (host) => isIP(host) !== 0 && list.check(host, isIP(host) === 4 ? 'ipv4' : 'ipv6');
}
