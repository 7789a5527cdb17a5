// Builds packets and capture files by hand, with none of the code under test.
export const [FIN, SYN, RST, PSH, ACK] = [1, 2, 4, 8, 16];
export const EPOCH = Date.UTC(2024, 4, 6);

const join = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part)));
const be16 = (value) => [(value >> 8) & 255, value & 255];
const be32 = (value) => [...be16(value >>> 16), ...be16(value)];

export const tcp = (ports, seq, ack, flags, data = '') =>
  join(ports.flatMap(be16), be32(seq), be32(ack), [0x60, flags, 255, 255, 0, 0, 0, 0, 1, 1, 1, 1], data);
export const udp = (ports, data) => join(ports.flatMap(be16), be16(8 + Buffer.from(data).length), [0, 0], data);

/** `hosts` are the last bytes of the addresses. */
export function ip(hosts, protocol, body, { version = 4, fragment, offloaded, extension } = {}) {
  if (version === 4) {
    const place = fragment ? (fragment.offset / 8) | (fragment.more ? 0x2000 : 0) : 0x4000;
    const options = extension ? [1, 1, 1, 0] : [];
    const head = [0x45 + options.length / 4, 0, ...be16(offloaded ? 0 : 20 + options.length + body.length)];
    const addresses = hosts.flatMap((host) => [10, 0, 0, host]);
    return join(head, be16(fragment?.id ?? 0), be16(place), [64, protocol, 0, 0], addresses, options, body);
  }
  if (fragment)
    [protocol, body] = [44, join([protocol, 0], be16(fragment.offset | fragment.more), be32(fragment.id), body)];
  if (extension) [protocol, body] = [0, join([protocol, 0, 1, 4, 0, 0, 0, 0], body)];
  const addresses = hosts.flatMap((host) => [0xfd, ...Array(14).fill(0), host]);
  return join([0x60, 0, 0, 0], be16(offloaded ? 0 : body.length), [protocol, 64], addresses, body);
}

const typeOf = (packet) => be16(packet[0] >> 4 === 4 ? 0x0800 : 0x86dd);
const familyOf = (packet) => (packet[0] >> 4 === 4 ? 2 : 30);
const padded = (frame) => join(frame, Array(Math.max(80 - frame.length, 4)).fill(0xee));

/** Each is a link type, and what it makes of an IP packet. */
export const LINKS = {
  ethernet: [1, (packet) => join(Array(12).fill(2), typeOf(packet), packet)],
  'padded ethernet': [1, (packet) => padded(join(Array(12).fill(2), typeOf(packet), packet))],
  'two VLAN tags': [1, (packet) => join(Array(12).fill(2), [0x88, 0xa8, 0, 5, 0x81, 0, 0, 7], typeOf(packet), packet)],
  cooked: [113, (packet) => join(Array(14).fill(0), typeOf(packet), packet)],
  'cooked with VLAN': [113, (packet) => join(Array(14).fill(0), [0x81, 0, 0, 7], typeOf(packet), packet)],
  'cooked 2': [276, (packet) => join(typeOf(packet), Array(18).fill(0), packet)],
  'little-endian null': [0, (packet) => join([familyOf(packet), 0, 0, 0], packet)],
  'big-endian null': [0, (packet) => join([0, 0, 0, familyOf(packet)], packet)],
  loop: [108, (packet) => join([0, 0, 0, familyOf(packet)], packet)],
  raw: [101, (packet) => packet],
};

/** Packets are `{ at, packet, source }`, with `at` in milliseconds from EPOCH. */
export function file(
  packets,
  { format = 'pcap', big, nano, link = 'raw', snap = Infinity, resolution, offset = 0 } = {},
) {
  const [linkType, wrap] = LINKS[link] ?? [link, (packet) => packet];
  const order = (bytes) => (big ? bytes : bytes.reverse());
  const [u16, u32] = [(value) => order(be16(value)), (value) => order(be32(value))];
  const frames = packets.map((item) => ({ ...item, frame: wrap(item.packet) }));
  const sizes = (frame) => join(u32(Math.min(frame.length, snap)), u32(frame.length), frame.subarray(0, snap));
  if (format === 'pcap') {
    const time = (at) => join(u32(Math.floor((EPOCH + at) / 1000)), u32(((EPOCH + at) % 1000) * (nano ? 1e6 : 1e3)));
    const head = join(u32(nano ? 0xa1b23c4d : 0xa1b2c3d4), u16(2), u16(4), u32(0), u32(0), u32(262_144), u32(linkType));
    return Buffer.concat([head, ...frames.map(({ at, frame }) => join(time(at), sizes(frame)))]);
  }
  const pad = (bytes) => join(bytes, Array(-bytes.length & 3).fill(0));
  const block = (type, ...parts) => {
    const body = pad(join(...parts));
    return join(u32(type), u32(body.length + 12), body, u32(body.length + 12));
  };
  const option = (code, value) => pad(join(u16(code), u16(value.length), value));
  const exponent = resolution ?? (nano ? 9 : 6);
  const perSecond = exponent & 0x80 ? 2n ** BigInt(exponent & 0x7f) : 10n ** BigInt(exponent);
  const time = (at) => {
    const ticks = (BigInt(EPOCH + at - offset * 1000) * perSecond) / 1000n;
    return join(u32(Number(ticks >> 32n)), u32(Number(ticks & 0xffffffffn)));
  };
  const options = join(option(2, 'eth'), option(9, [exponent]), option(14, order([...be32(0), ...be32(offset)])));
  const described = block(1, u16(linkType), u16(0), u32(0), options);
  return Buffer.concat([
    block(0x0a0d0d0a, u32(0x1a2b3c4d), u16(1), u16(0), u32(-1), u32(-1)),
    block(1, u16(220), u16(0), u32(0)),
    block(6, u32(0), time(0), sizes(Buffer.from('from a USB port'))),
    described,
    block(0xbad, 'a block of an unknown type'),
    described,
    ...frames.map(({ at, frame, source = 0 }) => block(6, u32(1 + source), time(at), sizes(frame))),
  ]);
}

/**
 * The packets of a TCP connection. A step is `[at, side, what]`: data, or FIN or RST.
 * `segment` makes one more, at any offset of a side's stream.
 */
export function connection(steps, { ports = [50_000, 7000], first = [1000, 5000], at: start = 0, ...ipOptions } = {}) {
  const sent = { client: 0, server: 0 };
  const segment = (at, side, offset, flags, data, acknowledged = 0) => {
    const turn = (pair) => (side === 'client' ? pair : pair.toReversed());
    const [own, other] = turn(first);
    const body = tcp(turn(ports), own + 1 + offset, other + 1 + acknowledged, flags, data);
    return { at: start + at, packet: ip(turn([1, 2]), 6, body, ipOptions) };
  };
  const packets = [segment(0, 'client', -1, SYN), segment(0, 'server', -1, SYN | ACK), segment(0, 'client', 0, ACK)];
  for (const [at, side, what] of steps) {
    const [flags, data] = typeof what === 'number' ? [what | ACK, ''] : [PSH | ACK, what];
    packets.push(segment(at, side, sent[side], flags, data, sent[side === 'client' ? 'server' : 'client']));
    sent[side] += Buffer.from(data).length + (flags & FIN);
  }
  return Object.assign(packets, { segment });
}

export const captureOf = (steps, options) => file(connection(steps, options));

export function datagram(at, side, data, ipOptions) {
  const turn = (pair) => (side === 'client' ? pair : pair.toReversed());
  const body = udp(turn([50_000, 7000]), data);
  const packet = (bytes, fragment) => ({ at, packet: ip(turn([1, 2]), 17, bytes, { ...ipOptions, fragment }) });
  const fragments = (size) =>
    Array.from({ length: Math.ceil(body.length / size) }, (_, i) =>
      packet(body.subarray(i * size, (i + 1) * size), { id: 7, offset: i * size, more: (i + 1) * size < body.length }),
    );
  return { ...packet(body), fragments };
}
