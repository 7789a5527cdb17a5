// Turns what sessions sent and received into the bytes of a pcapng file. It does no I/O, and keeps none of the data.
import { NO_BYTES, concat, toBytes, type Data } from '../bytes/data';
import type { Address, Channel } from '../contracts/channel';
import { formatAddress } from '../contracts/format-address';
import { codeOf, escapeText, show } from '../errors';
import { factsOf } from '../session/control';
import { asIpv6, parseIp } from './ip-address';
import { MAX_SEGMENT, ipHeaders, maxDatagram, type IpEndpoint } from './ip-headers';
import { interfaceBlock, packetBlock, sectionBlock, type PacketFields } from './pcapng-blocks';
import { ACK, FIN, PSH, RST, SESSION_NAME, SYN, type SessionNote } from './pcapng-format';

/** A session, as a capture describes it. A `'datagram'` link is shown as UDP, and any other as TCP. */
export interface CapturedLink extends SessionNote {
  readonly id: number;
  /** Such as `'tcp'`. */
  readonly transport: string;
  readonly localAddress?: Address | undefined;
  readonly remoteAddress?: Address | undefined;
  /** Shown in place of the server's own port. */
  readonly serverPort?: number | undefined;
  /** When it opened, in milliseconds since 1970. Leave it out if the records begin later than the session did. */
  readonly openedAt?: number | undefined;
}

/** What happened at a time, in milliseconds since 1970. `'in'` is from the peer. */
export type CaptureRecord = { readonly at: number; readonly direction: 'in' | 'out' } & (
  | {
      readonly type: 'data';
      readonly data: Data;
      /** How many bytes there were, if `data` is only the first of them. */
      readonly length?: number | undefined;
    }
  | { readonly type: 'end' | 'reset'; /** Shown as the packet's comment. */ readonly error?: Error | undefined }
);

/** For links that have no IP address. The addresses are from a range that is set aside for documentation. */
const STAND_IN = { client: [192, 0, 2, 1], server: [192, 0, 2, 2], port: 49_152, ports: 16_383 };
/** One side's bytes are acknowledged after this many, even if the other has nothing to say. */
const MAX_UNACKNOWLEDGED = 1024 * 1024;

/** Describes the link of `channel`. Its addresses are known once it has opened. */
export function linkOf(channel: Channel<never>): CapturedLink {
  const { id, transport, localAddress, remoteAddress, serviceAddress } = channel;
  const { dialled } = factsOf(channel);
  return {
    id,
    transport: transport.name,
    framing: transport.framing,
    side: dialled ? 'client' : 'server',
    localAddress: localAddress ?? (dialled ? undefined : serviceAddress),
    remoteAddress: remoteAddress ?? (dialled ? serviceAddress : undefined),
  };
}

/** A whole file, of one session. */
export function encodePcapng(link: CapturedLink, records: Iterable<CaptureRecord>): Uint8Array {
  const blocks: Uint8Array[] = [];
  const session = new PcapngWriter().open(link, blocks);
  for (const record of records) session.add(record, blocks);
  return concat(blocks);
}

/** A file of any number of sessions, each of which is an interface. The methods add the next blocks to `blocks`. */
export class PcapngWriter {
  /** The endpoints of the open sessions. An analyser would take two that share theirs for one. */
  readonly #taken = new Set<string>();
  #sessions = 0;

  open(link: CapturedLink, blocks: Uint8Array[]): SessionWriter {
    const number = this.#sessions++;
    const { id, side, framing, transport, localAddress, remoteAddress } = link;
    const [client, server] = side === 'client' ? [localAddress, remoteAddress] : [remoteAddress, localAddress];
    const keyOf = (ends: IpEndpoint[]) => ends.map(({ ip, port }) => `${ip.join()}:${port}`).join(' ');
    const shownServer = { ...server, port: link.serverPort ?? server?.port };
    let ends = endpointsOf(client, shownServer, number);
    if (this.#taken.has(keyOf(ends))) ends = endpointsOf(undefined, shownServer, number);
    const key = keyOf(ends);
    this.#taken.add(key);
    if (number === 0) blocks.push(sectionBlock());
    const named = (word: string, address?: Address) => (address ? ` ${word} ${formatAddress(address)}` : '');
    blocks.push(
      interfaceBlock({
        name: `${SESSION_NAME}${id}`,
        description: escapeText(`${transport}${named('from', client)}${named('to', server)}`),
        comment: JSON.stringify({ side, framing } satisfies SessionNote),
      }),
    );
    const session = new SessionWriter(link, number, ends, () => this.#taken.delete(key));
    if (link.openedAt !== undefined) session.shakeHands(link.openedAt, blocks);
    return session;
  }
}

/** The client's and the server's, in one version of IP. */
function endpointsOf(client: Address | undefined, server: Address, number: number): IpEndpoint[] {
  const { port, ports } = STAND_IN;
  const ips = [parseIp(client?.host ?? '') ?? STAND_IN.client, parseIp(server.host ?? '') ?? STAND_IN.server];
  const isAny = (ip: Iterable<number>) => Array.from(ip).every((byte) => byte === 0);
  const size = ips.some((ip) => ip.length === 16 && !isAny(ip)) ? 16 : 4;
  return [client?.port ?? port + 1 + (number % ports), server.port ?? port].map((port, i) => {
    const ip = isAny(ips[i]) ? new Uint8Array(size) : Uint8Array.from(ips[i]);
    return { ip: size === 16 ? asIpv6(ip) : ip, port };
  });
}

type Content = Partial<Pick<PacketFields, 'payload' | 'length' | 'isText' | 'comment'>>;

function commentOn(error: Error | undefined): Content {
  return { comment: error && `${show(codeOf(error) ?? error.name)}: ${escapeText(error.message)}` };
}

interface End extends IpEndpoint {
  sequence: number;
  /** Bytes sent since the other end last sent anything. */
  unacknowledged: number;
  ended: boolean;
}

export class SessionWriter {
  /** Lets a later session have its endpoints. */
  readonly release: () => void;
  readonly #link: CapturedLink;
  readonly #interfaceId: number;
  readonly #client: End;
  readonly #server: End;
  readonly #local: End;
  #wasReset = false;

  constructor(link: CapturedLink, interfaceId: number, ends: IpEndpoint[], release: () => void) {
    // A connection is told from an earlier one on the same ports by its first sequence number.
    const sequence = Math.imul(interfaceId + 1, 0x9e3779b1) >>> 0;
    [this.#client, this.#server] = ends.map((end) => ({ ...end, sequence, unacknowledged: 0, ended: false }));
    this.#local = link.side === 'client' ? this.#client : this.#server;
    this.#link = link;
    this.#interfaceId = interfaceId;
    this.release = release;
  }

  shakeHands(at: number, blocks: Uint8Array[]): void {
    if (this.#link.framing === 'datagram') return;
    blocks.push(this.#packet(at, this.#client, SYN), this.#packet(at, this.#server, SYN | ACK));
    blocks.push(this.#packet(at, this.#client, ACK));
  }

  /** Nothing follows a reset, nor an end in its direction. */
  add(record: CaptureRecord, blocks: Uint8Array[]): void {
    const { at } = record;
    const from = record.direction === 'out' ? this.#local : this.#other(this.#local);
    if (this.#wasReset || (from.ended && record.type !== 'reset')) return;
    if (record.type === 'data') this.#addData(at, from, record.data, record.length, blocks);
    else if (this.#link.framing === 'datagram') return;
    else if (record.type === 'end') {
      from.ended = true;
      blocks.push(this.#packet(at, from, FIN | ACK, commentOn(record.error)), this.#packet(at, this.#other(from), ACK));
    } else {
      this.#wasReset = true;
      blocks.push(this.#packet(at, from, RST | ACK, commentOn(record.error)));
    }
  }

  /** Only the last segment of a chunk is pushed, so a reader can tell where the chunk ends. */
  #addData(at: number, from: End, data: Data, fullLength: number | undefined, blocks: Uint8Array[]): void {
    const { framing } = this.#link;
    const bytes = toBytes(data);
    const total = Math.max(fullLength ?? 0, bytes.length);
    const max = framing === 'datagram' ? maxDatagram(from) : MAX_SEGMENT;
    if (total === 0 && framing === 'stream') return;
    for (let start = 0; start === 0 || start < total; start += max) {
      const length = Math.min(max, total - start);
      const flags = start + length === total ? ACK | PSH : ACK;
      const payload = bytes.subarray(start, start + length);
      blocks.push(this.#packet(at, from, flags, { payload, length, isText: typeof data === 'string' }));
      if (framing !== 'datagram' && from.unacknowledged >= MAX_UNACKNOWLEDGED)
        blocks.push(this.#packet(at, this.#other(from), ACK));
    }
  }

  #packet(at: number, from: End, flags: number, content: Content = {}): Uint8Array {
    const { payload = NO_BYTES, length = 0, isText, comment } = content;
    const to = this.#other(from);
    const tcp = { sequence: from.sequence, acknowledged: flags & ACK ? to.sequence : 0, flags };
    const headers = ipHeaders(from, to, payload, length, this.#link.framing === 'datagram' ? undefined : tcp);
    from.sequence = (from.sequence + length + (flags & (SYN | FIN) ? 1 : 0)) >>> 0;
    from.unacknowledged += length;
    to.unacknowledged = 0;
    const inbound = from !== this.#local;
    return packetBlock({ interfaceId: this.#interfaceId, at, inbound, isText, comment, headers, payload, length });
  }

  #other(end: End): End {
    return end === this.#client ? this.#server : this.#client;
  }
}
