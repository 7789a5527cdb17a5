// Sorts the packets of a file into TCP connections and UDP conversations.
import { NO_BYTES } from '../bytes/data';
import { Fragments, type Unfinished } from './fragments';
import { LINK_LAYERS, deviceOf, uint16 } from './link-layers';
import { ACK, PROTOCOL, SYN, otherSide, type Side } from './pcapng-format';
import { readFrames, unreadable, type FileEnd, type Frame, type Interface } from './read-frames';
import { readIp, uint32, type IpPacket } from './read-ip';

export interface Peer {
  readonly host: string;
  readonly port: number;
}

/** A TCP segment, or a datagram, whose TCP fields are 0. */
export interface Segment extends Pick<Frame, 'number' | 'at' | 'isText'> {
  readonly from: Side;
  readonly device: string;
  readonly sequence: number;
  readonly acknowledged: number;
  readonly flags: number;
  /** As much of it as was captured. */
  readonly payload: Uint8Array;
  readonly length: number;
}

export interface Connection extends Record<Side, Peer> {
  readonly protocol: 'tcp' | 'udp';
  readonly session: Interface['session'];
  readonly segments: Segment[];
  /** The sequence number of each side's SYN, if that is known. */
  readonly opening: Partial<Record<Side, number>>;
  /** The first datagram that may be its own, and of which a fragment is missing. */
  unfinished?: Frame;
}

export interface Contents {
  readonly connections: Connection[];
  readonly end: FileEnd;
  readonly frames: number;
  readonly unknownLinkTypes: Set<number>;
  /** How many frames were cut so short that they can't be assigned. */
  readonly headless: number;
}

const MAX_SEGMENTS = 2_000_000;
/** The part of a TCP header up to its flags, and all of a UDP header. */
const NEEDED = { tcp: 14, udp: 8 };

/** With `port`, only the connections that have it at one end. */
export function readConnections(file: Uint8Array, port?: number): Contents {
  const sorter = new Sorter(port);
  const fragments = new Fragments();
  const unknownLinkTypes = new Set<number>();
  let [frames, headless] = [0, 0];
  const end = readFrames(file, (frame) => {
    const { bytes, length, source } = frame;
    const locate = LINK_LAYERS.get(source.linkType);
    const start = locate?.(bytes);
    frames++;
    if (!locate) unknownLinkTypes.add(source.linkType);
    if (start === undefined) return;
    const device = `${source.id} ${deviceOf(source.linkType, bytes)}`;
    const part = readIp(bytes.subarray(start), Math.max(length, bytes.length) - start);
    const packet = part && fragments.add(part, frame, device);
    if ((!part || (packet && !sorter.add(packet, frame, device))) && bytes.length < length) headless++;
  });
  sorter.blame(fragments.unfinished);
  return { connections: sorter.connections, end, frames, unknownLinkTypes, headless };
}

class Sorter {
  readonly connections: Connection[] = [];
  /** The newest connection between two ends. */
  readonly #newest = new Map<string, Connection>();
  readonly #port: number | undefined;
  #segments = 0;

  constructor(port: number | undefined) {
    this.#port = port;
  }

  /** False if its header is not all there. */
  add(packet: IpPacket, frame: Frame, device: string): boolean {
    const { payload: bytes } = packet;
    if (packet.protocol !== PROTOCOL.tcp && packet.protocol !== PROTOCOL.udp) return true;
    const protocol = packet.protocol === PROTOCOL.tcp ? 'tcp' : 'udp';
    const isTcp = protocol === 'tcp';
    const start = isTcp ? (bytes[12] >> 4) * 4 : 8;
    if (bytes.length < NEEDED[protocol] || start < (isTcp ? 20 : 8) || start > packet.length) return false;
    const from = { host: packet.from, port: uint16(bytes, 0) };
    const to = { host: packet.to, port: uint16(bytes, 2) };
    if (this.#port !== undefined && from.port !== this.#port && to.port !== this.#port) return true;
    if (++this.#segments > MAX_SEGMENTS)
      throw unreadable(`The capture has more than ${MAX_SEGMENTS} packets; give a port, or cut it down with editcap`);
    const [sequence, acknowledged, flags] = isTcp ? [uint32(bytes, 4), uint32(bytes, 8), bytes[13]] : [0, 0, 0];
    const connection = this.#connectionOf(protocol, from, to, frame, sequence, flags);
    const side = frame.sender ?? (isSame(from, connection.client) ? 'client' : 'server');
    if (flags & SYN) connection.opening[side] ??= sequence;
    if (flags & SYN && flags & ACK) connection.opening[otherSide(side)] ??= (acknowledged - 1) >>> 0;
    const { number, at, isText } = frame;
    const [payload, length] = [bytes.length > start ? bytes.subarray(start) : NO_BYTES, packet.length - start];
    connection.segments.push({
      number,
      at,
      isText,
      from: side,
      device,
      sequence,
      acknowledged,
      flags,
      payload,
      length,
    });
    return true;
  }

  /** Only the first fragment has the ports. Without it, every conversation between the two hosts is in doubt. */
  blame(unfinished: Unfinished[]): void {
    const doubts = new Map<string, Frame>();
    for (const { frame, parts } of unfinished.toSorted((a, b) => b.frame.number - a.frame.number)) {
      const [{ from, to, protocol, payload, fragment }] = parts.has(0) ? [parts.get(0) as IpPacket] : parts.values();
      const [fromPort, toPort] = fragment?.offset === 0 ? [uint16(payload, 0), uint16(payload, 2)] : [0, 0];
      if (protocol === PROTOCOL.udp)
        doubts.set(keyOf({ host: from, port: fromPort }, { host: to, port: toPort }), frame);
    }
    for (const connection of doubts.size > 0 ? this.connections : []) {
      const { protocol, client, server } = connection;
      const keys = [keyOf(client, server), keyOf({ ...client, port: 0 }, { ...server, port: 0 })];
      const frames = keys.flatMap((key) => doubts.get(key) ?? []).sort((a, b) => a.number - b.number);
      if (protocol === 'udp') connection.unfinished = frames.at(0);
    }
  }

  #connectionOf(
    protocol: 'tcp' | 'udp',
    from: Peer,
    to: Peer,
    { source, sender }: Frame,
    sequence: number,
    flags: number,
  ): Connection {
    const key = `${source.session ? source.id : ''} ${protocol} ${keyOf(from, to)}`;
    const known = this.#newest.get(key);
    if (known && !(flags & SYN && opensAnother(known, from, sequence))) return known;
    const [client, server] = (sender ? sender === 'client' : isFromClient(protocol, from, to, flags))
      ? [from, to]
      : [to, from];
    const connection = { protocol, client, server, session: source.session, segments: [], opening: {} };
    this.#newest.set(key, connection);
    this.connections.push(connection);
    return connection;
  }
}

function keyOf(a: Peer, b: Peer): string {
  const [first, second] = [`${a.host} ${a.port}`, `${b.host} ${b.port}`];
  return first < second ? `${first} ${second}` : `${second} ${first}`;
}

function isSame(a: Peer, b: Peer): boolean {
  return a.host === b.host && a.port === b.port;
}

/** Whether a SYN is neither the connection's own, nor a repeat of that. */
function opensAnother({ opening, client }: Connection, from: Peer, sequence: number): boolean {
  const own = opening[isSame(from, client) ? 'client' : 'server'];
  return own === undefined ? opening.client === undefined : own !== sequence;
}

/** Of the first packet that is seen. Without a SYN it is a guess: a server's port is low, and a UDP client speaks first. */
function isFromClient(protocol: 'tcp' | 'udp', from: Peer, to: Peer, flags: number): boolean {
  if (flags & SYN) return (flags & ACK) === 0;
  return protocol === 'tcp' ? from.port >= to.port : from.port >= 1024 || to.port < 1024;
}
