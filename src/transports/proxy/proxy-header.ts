// HAProxy's PROXY protocol, versions 1 (a line of text) and 2 (binary).
import { SocketAddress, isIP } from 'node:net';
import type { CompositeBuffer } from '../../bytes/composite-buffer';
import { startsWith, toBytes } from '../../bytes/data';
import type { Address } from '../../contracts/channel';
import { RxwireError, show } from '../../errors';

/** The ends of the link that the proxy accepted. It has none if it speaks for itself, as in a health check. */
export interface ProxyHeader {
  source?: Address;
  destination?: Address;
}

const V1 = toBytes('PROXY ');
const V1_MAX_SIZE = 107;
const V2 = toBytes('\r\n\r\n\0\r\nQUIT\n');
/** By address family: IPv4, IPv6, Unix. */
const V2_ADDRESS_SIZES = [0, 4, 16, 108];

const malformed = (problem: string) => new RxwireError('MALFORMED', `The PROXY header is not valid: ${problem}`);

export function parseProxyHeader(input: CompositeBuffer): ProxyHeader | undefined {
  const begins = (signature: Uint8Array) =>
    startsWith(signature, input.toBytes(0, Math.min(input.length, signature.length)));
  if (begins(V1)) return parseText(input);
  if (begins(V2)) return parseBinary(input);
  throw new RxwireError(
    'MALFORMED',
    'The link does not start with a PROXY header, which the proxyProtocol option requires',
  );
}

function parseText(input: CompositeBuffer): ProxyHeader | undefined {
  const end = input.slice(0, Math.min(input.length, V1_MAX_SIZE)).indexOf('\r\n');
  if (end < 0 && input.length >= V1_MAX_SIZE) throw malformed(`it has no CRLF in ${V1_MAX_SIZE} bytes`);
  if (end < 0) return undefined;
  const line = Buffer.from(input.read(end + 2)).toString('latin1', 0, end);
  const [, family, ...fields] = line.split(' ');
  if (family === 'UNKNOWN') return {};
  const address = (host: string, port: string): Address => {
    if (
      family !== `TCP${isIP(host) || ''}` ||
      !isIP(host) ||
      host.includes('%') ||
      !/^(0|[1-9]\d{0,4})$/.test(port) ||
      Number(port) > 65_535
    ) {
      throw malformed(show(line));
    }
    return { host: canonical(host), port: Number(port) };
  };
  if (fields.length !== 4) throw malformed(show(line));
  return { source: address(fields[0], fields[2]), destination: address(fields[1], fields[3]) };
}

function parseBinary(input: CompositeBuffer): ProxyHeader | undefined {
  if (input.length < 16) return undefined;
  const [command, family, protocol] = [input.getUint8(12), input.getUint8(13) >> 4, input.getUint8(13) & 15];
  if (command !== 0x20 && command !== 0x21) throw malformed(`its version and command are 0x${command.toString(16)}`);
  if (family > 3 || protocol > 2) throw malformed('its address family or protocol is unknown');
  const total = 16 + input.getUint16(14);
  if (input.length < total) return undefined;
  const body = Buffer.from(input.read(total)).subarray(16);
  if (command === 0x20 || family === 0 || protocol === 0) return {};
  const size = V2_ADDRESS_SIZES[family];
  if (body.length < size * 2 + (family === 3 ? 0 : 4)) throw malformed('it is too short for its addresses');
  const [source, destination] = [0, 1].map((i): Address => {
    const bytes = body.subarray(i * size, (i + 1) * size);
    if (family === 3) return { path: bytes.toString().replace(/\0+$/, '') };
    const host = family === 1 ? bytes.join('.') : canonical(bytes.toString('hex').replace(/.{4}(?!$)/g, '$&:'));
    return { host, port: body.readUInt16BE(size * 2 + i * 2) };
  });
  return { source, destination };
}

function canonical(host: string): string {
  return isIP(host) === 6 ? new SocketAddress({ address: host, family: 'ipv6' }).address : host;
}
