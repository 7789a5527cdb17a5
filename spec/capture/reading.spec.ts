import { isIP } from 'node:net';
import fc from 'fast-check';
import { formatIp, parseIp } from '../../src/capture/ip-address';
import { encodePcapng } from '../../src/capture/pcapng-writer';
import { coded } from '../support/harness';
import { check, expectQuickly } from '../support/properties';
import { ACK, EPOCH, FIN, LINKS, RST, SYN, captureOf, connection, datagram, file } from './packets';
import { recordingOf, sentBy, stepsOf, storyOf } from './steps';

const TALK = [
  [5, 'client', 'a\n'],
  [7, 'server', 'A\n'],
  [1500, 'client', 'bc\n'],
  [1501, 'server', 'BC\n'],
  [2000, 'client', FIN],
  [2001, 'server', FIN],
];
const TOLD = TALK.map(([at, side, what]) => [at, side, what === FIN ? 'end' : what]);
const unreadable = (pattern) => coded('UNREADABLE_CAPTURE', pattern);
const FORMATS = [
  {},
  { big: true },
  { nano: true },
  { big: true, nano: true },
  { format: 'pcapng' },
  { format: 'pcapng', big: true, nano: true },
  { format: 'pcapng', resolution: 3, offset: 1_700_000_000 },
  { format: 'pcapng', big: true, resolution: 0x80 | 20, offset: 5 },
];

describe('files', () => {
  it.each(Object.keys(LINKS))('%s is read in every format, with both versions of IP', (link) => {
    for (const format of FORMATS)
      for (const ip of [{}, { extension: true }, { version: 6 }, { version: 6, extension: true }]) {
        const bytes = file(connection(TALK, ip), { ...format, link });
        expectQuickly([format, ip, recordingOf(bytes).startedAt, stepsOf(bytes)]).toEqual([format, ip, EPOCH, TOLD]);
      }
  });

  it.each([4, 6])('IPv%i whose length is left to the network card may be above 64 KiB', (version) => {
    const packets = connection([[1, 'client', 'x'.repeat(100_000)]], { version, offloaded: true });
    expect(sentBy('client', file(packets, { link: 'ethernet' })).length).toBe(100_000);
  });

  it('sections of either byte order follow each other, and a connection may use several interfaces', () => {
    const packets = connection(TALK).map((packet, i) => ({ ...packet, source: i % 2 }));
    const halves = [file(packets.slice(0, 5), FORMATS[4]), file(packets.slice(5), { ...FORMATS[5], link: 'cooked' })];
    expect(stepsOf(Buffer.concat(halves))).toEqual(TOLD);
  });

  it('a clock that is set back keeps the later gaps', () => {
    const steps = TALK.map(([at, ...rest], i) => [i < 2 ? at : at - 3_600_000, ...rest]);
    expect(stepsOf(captureOf(steps)).map(([at]) => at)).toEqual([5, 7, 7, 8, 507, 508]);
  });

  it.each([
    ['nothing', Buffer.alloc(0), /is empty/],
    ['text', Buffer.from('12:00 IP a > b'), /neither pcap nor pcapng: it begins with 31 32 3a/],
    ['zstd', Buffer.from('28b52ffd00', 'hex'), /packed with zstd/],
    ['a known link type', file(connection(TALK), { link: 127 }), /link type 127 \(IEEE 802.11 with radiotap\)/],
    ['any link type', file(connection(TALK), { link: 999 }), /link type 999/],
    ['no packets', file([]), /no TCP or UDP packet among its 0 packets/],
    ['cut headers', file(connection(TALK), { snap: 30 }), /snap length has cut into the headers of 9 packets/],
    ['cut data', file(connection(TALK), { snap: 46 }), /Packet 6 has only 2 of its 3 bytes.*snap.*untilMs: 1500$/],
    ['a wild length', captureOf(TALK).fill(0xff, 32, 36), /damaged at byte 24: packet 1 claims/],
    ['lengths that differ', file([], FORMATS[4]).fill(1, 24, 25), /damaged at byte 0: the two lengths/],
  ])('%s is named in the error', (_, bytes, problem) => {
    expect(() => recordingOf(bytes)).toThrow(unreadable(problem));
  });

  it.each([FORMATS[0], FORMATS[4]])('a file that is cut off says how much of it can be used: %j', (format) => {
    const cut = file(connection(TALK.slice(0, 4)), format).subarray(0, -5);
    expect(() => recordingOf(cut)).toThrow(unreadable(/cut off after packet \d.*untilMs: 1501$/));
    expect(stepsOf(cut, { untilMs: 1501 })).toEqual(TOLD.slice(0, 3));
    const afterTheEnd = file([...connection(TALK), datagram(3000, 'client', 'x')], format).subarray(0, -5);
    expect(stepsOf(afterTheEnd)).toEqual(TOLD);
  });

  it('a later format of ours is refused', () => {
    const bytes = Buffer.from(encodePcapng({ id: 1, transport: 'tcp', framing: 'stream', side: 'server' }, []));
    bytes.write('2', bytes.indexOf('rxwire capture format 1') + 22);
    expect(() => recordingOf(bytes)).toThrow(coded('UNSUPPORTED_VERSION', /format 2/));
  });

  it('a damaged file gives steps or an error of ours, and nothing else', () => {
    const link = { id: 1, transport: 'tcp', framing: 'message', side: 'server', openedAt: EPOCH };
    const samples = [
      ...FORMATS.map((format, i) =>
        file(connection(TALK, { version: i % 2 ? 6 : 4, extension: true }), { ...format, link: Object.keys(LINKS)[i] }),
      ),
      ...[4, 6].map((version) => file(datagram(1, 'client', 'x'.repeat(40), { version }).fragments(16))),
      encodePcapng(link, [{ at: EPOCH, direction: 'in', type: 'data', data: 'text' }]),
    ];
    const changes = fc.array(fc.tuple(fc.nat(), fc.oneof(fc.nat(255), fc.constantFrom(0, 255))), { maxLength: 6 });
    const outcomes = new Set();
    check(1500, fc.constantFrom(...samples), changes, fc.option(fc.nat(), { freq: 2 }), (sample, edits, cut) => {
      const bytes = Uint8Array.from(sample);
      for (const [at, value] of edits) bytes[at % bytes.length] = value;
      try {
        const { steps, startedAt } = recordingOf(bytes.subarray(0, cut === null ? undefined : cut % bytes.length));
        outcomes.add('read');
        return (
          Number.isSafeInteger(startedAt) &&
          steps.every(({ at }, i) => Number.isSafeInteger(at) && at >= (steps[i - 1]?.at ?? 0))
        );
      } catch (error) {
        outcomes.add(error.code);
        return error.name === 'RxwireError' && !/NaN|undefined/.test(error.message);
      }
    });
    expect([...outcomes]).toEqual(expect.arrayContaining(['read', 'UNREADABLE_CAPTURE', 'INVALID_OPTION']));
  });
});

describe('TCP', () => {
  const spans = fc.array(fc.tuple(fc.nat(59), fc.integer({ min: 1, max: 20 })), { maxLength: 25 });
  const firsts = fc.oneof(fc.nat(), fc.integer({ min: 2 ** 32 - 60, max: 2 ** 32 - 1 }), fc.constant(2 ** 31 - 20));
  const DATA = Buffer.from(Array.from({ length: 80 }, (_, i) => i));

  it('any segments, in any order and across the wrap, give each byte once when it can be read, or name the hole', () => {
    const outcomes = new Set();
    check(400, spans, firsts, (pieces, first) => {
      const packets = connection([], { first: [first, 1] });
      const seen = new Set();
      const readableAt = [];
      pieces.forEach(([start, length], i) => {
        packets.push(packets.segment(i + 1, 'client', start, ACK, DATA.subarray(start, start + length)));
        for (let at = start; at < start + length; at++) seen.add(at);
        while (seen.has(readableAt.length)) readableAt.push(i + 1);
      });
      const whole = readableAt.length;
      outcomes.add(whole === seen.size);
      if (whole < seen.size) {
        const missing = Math.min(...[...seen].filter((at) => at > whole)) - whole;
        const problem = new RegExp(`hole: ${missing} bytes from the client are missing after its first ${whole}\\.`);
        expect(() => recordingOf(file(packets))).toThrow(unreadable(problem));
      } else {
        const got = recordingOf(file(packets)).steps.flatMap(({ at, bytes }) =>
          Array.from(bytes, (byte) => [byte, at]),
        );
        expectQuickly(got).toEqual(readableAt.map((at, byte) => [byte, at]));
      }
    });
    expect(outcomes.size).toBe(2);
  });

  it('a FIN that overtakes data comes after it, and packets that are seen twice count once', () => {
    const packets = connection([
      [1, 'client', 'ab'],
      [2, 'client', FIN],
    ]);
    const shuffled = [1, 0, 0, 1, 2, 4, 4, 3, 3, 4].map((i) => packets[i]);
    expect(storyOf(file(shuffled))).toEqual(['client: ab', 'client: end']);
  });

  it.each([
    [
      'the data after it',
      TALK,
      3,
      /2 bytes from the client are missing after its first 0. Packet 4 has the server ack/,
    ],
    [
      'a FIN',
      [
        [1, 'server', 'a'],
        [2, 'server', 'b'],
        [3, 'server', FIN],
      ],
      4,
      /1 bytes from the server.*untilMs: 3/,
    ],
    ['an acknowledgement', TALK.slice(0, 4), 5, /3 bytes from the client are missing after its first 2.*untilMs: 1501/],
  ])('a hole is found by %s', (_, steps, lost, problem) => {
    expect(() => recordingOf(file(connection(steps).toSpliced(lost, 1)))).toThrow(unreadable(problem));
  });

  it('a FIN that was not captured is no hole, and nothing follows a reset', () => {
    const ended = connection([
      [1, 'client', FIN],
      [2, 'server', 'a'],
      [3, 'client', RST],
      [4, 'server', 'b'],
    ]);
    expect(storyOf(file(ended.toSpliced(3, 1)))).toEqual(['server: a', 'client: reset']);
  });

  it('a capture may begin in the middle, with a keep-alive probe, a reply or a segment that is early', () => {
    const packets = connection([
      [1, 'client', 'old'],
      [2, 'server', 'OLD'],
      [3, 'client', 'a'],
      [4, 'client', 'b'],
    ]);
    const [reply, a, b] = packets.slice(4);
    const probes = ['', '\0'].map((data) => packets.segment(0, 'client', 2, ACK, data, 3));
    for (const start of [
      [probes[0], a, b],
      [probes[1], a, b],
      [b, a],
    ])
      expect(storyOf(file(start))).toEqual(['client: a', 'client: b']);
    expect(storyOf(file([reply, a]))).toEqual(['server: OLD', 'client: a']);
    expect(storyOf(file([probes[0], reply]))).toEqual(['server: OLD']);
    expect([recordingOf(file([a])).beginsLate, recordingOf(file(packets)).beginsLate]).toEqual([true, false]);
  });

  it('data may come with the SYN', () => {
    const { segment } = connection([]);
    const packets = [segment(0, 'client', -1, SYN, 'ab'), segment(1, 'server', -1, SYN | ACK, '', 2)];
    expect(storyOf(file([...packets, segment(2, 'client', 2, ACK, 'c')]))).toEqual(['client: ab', 'client: c']);
  });
});

describe('UDP', () => {
  it.each([4, 6])('fragments of IPv%i are joined in any order, and one that is missing is named', (version) => {
    const text = 'abcdefghijklmnopqrstuvwxyz0123456789';
    const first = datagram(0, 'client', '?', { version });
    const [a, b, c] = datagram(9, 'server', text, { version }).fragments(16);
    for (const parts of [
      [a, b, c],
      [c, a, a, b],
    ])
      expect(storyOf(file([first, ...parts]))).toEqual(['client: ?', `server: ${text}`]);
    for (const parts of [
      [a, c],
      [b, c],
      [a, b],
    ])
      expect(() => recordingOf(file([first, ...parts]))).toThrow(unreadable(/Packet 2 is an IP fragment.*untilMs: 9/));
  });

  it('a datagram that crosses two interfaces counts once, and one that is sent twice counts twice', () => {
    const sightings = [0, 1, 0, 1].map((source, at) => ({ ...datagram(at, 'client', 'x'), source }));
    expect(stepsOf(file(sightings, { format: 'pcapng' })).map(([at]) => at)).toEqual([0, 2]);
  });
});

describe('a file of several connections', () => {
  const bytes = file([
    ...connection([[1, 'client', 'tail']], { first: [7, 7] }).slice(3),
    ...connection(
      [
        [1, 'client', 'one'],
        [2, 'client', RST],
      ],
      { at: 10 },
    ),
    ...connection([[1, 'server', RST]], { at: 20, ports: [50_001, 7000] }),
    ...connection([[1, 'client', 'two']], { at: 30, first: [90_000, 80_000] }),
    ...connection([[1, 'client', 'other']], { at: 40, ports: [50_002, 502], version: 6 }),
  ]);

  it('lists those that carry data, and tells apart those on the same ports', () => {
    const list =
      /has 4 connections.*\n.*: 1 {2}tcp from 10.0.0.1:50000 to 10.0.0.2:7000, 4 bytes[^]*4 {2}tcp from \[fd00::1\]/;
    expect(() => recordingOf(bytes)).toThrow(coded('INVALID_OPTION', list));
    expect(() => recordingOf(bytes, { connection: 5 })).toThrow(coded('INVALID_OPTION', list));
    expect([1, 2, 3].map((connection) => `${sentBy('client', bytes, { connection })}`)).toEqual(['tail', 'one', 'two']);
  });

  it('is narrowed by the port of either end', () => {
    for (const port of [502, 50_002]) expect(storyOf(bytes, { port })).toEqual(['client: other']);
    expect(() => recordingOf(bytes, { port: 1 })).toThrow(unreadable(/no TCP or UDP packet on port 1 /));
  });
});

describe('our own files', () => {
  it('give back the side, the framing, and each chunk with its time and kind', () => {
    const data = fc.oneof(
      fc.string({ unit: 'grapheme' }),
      fc.uint8Array(),
      fc.constantFrom(65_495, 65_496, 140_000).map((size) => Buffer.alloc(size, 'ab')),
    );
    const records = fc.array(fc.record({ direction: fc.constantFrom('in', 'out'), data }), {
      minLength: 1,
      maxLength: 4,
    });
    const address = fc.option(
      fc.record({ host: fc.oneof(fc.ipV4(), fc.ipV6(), fc.constantFrom('::', 'a.test')), port: fc.nat(65_535) }),
      { nil: undefined },
    );
    const links = fc.record({
      side: fc.constantFrom('client', 'server'),
      framing: fc.constantFrom('stream', 'message', 'datagram'),
      localAddress: address,
      remoteAddress: address,
      openedAt: fc.constantFrom(EPOCH, undefined),
    });
    check(100, links, records, (link, all) => {
      const fits = ({ data }) =>
        link.framing === 'datagram' ? data.length < 65_500 : link.framing === 'message' || data.length > 0;
      const given = [{ direction: 'out', data: '.' }, ...all.filter(fits)].map((record, i) => ({
        ...record,
        type: 'data',
        at: EPOCH + i,
      }));
      const { side, framing, steps } = recordingOf(encodePcapng({ id: 1, transport: 'test', ...link }, given));
      const read = steps.map(({ at, from, bytes, isText }) => [
        at,
        from === side,
        Buffer.from(bytes).toString('hex'),
        isText,
      ]);
      const written = given.map(({ direction, data }, i) => [
        i,
        direction === 'out',
        Buffer.from(data).toString('hex'),
        typeof data === 'string',
      ]);
      expectQuickly([side, framing, read]).toEqual([link.side, link.framing, written]);
    });
  });

  it('show a chunk that was kept only in part as that', () => {
    const record = { at: EPOCH, direction: 'in', type: 'data', data: 'ab', length: 9 };
    const bytes = encodePcapng({ id: 1, transport: 'tcp', framing: 'stream', side: 'server' }, [record]);
    expect(() => recordingOf(bytes)).toThrow(unreadable(/only 2 of its 9 bytes/));
  });

  it('have the addresses that a URL has', () => {
    check(300, fc.ipV6(), (host) => {
      const ip = parseIp(host);
      if (ip.length === 16) expectQuickly(`[${formatIp(ip)}]`).toBe(new URL(`http://[${host}]`).hostname);
    });
    check(
      300,
      fc.string({ unit: fc.constantFrom('1', ':', '::', '.', 'f', '1.2.3.4') }),
      (host) => !isIP(host) || !!parseIp(host),
    );
    expect(['::ffff:1.2.3.4', 'fe80::1%eth0', 'a.test', '1::2::3'].map((host) => parseIp(host)?.length)).toEqual([
      4,
      16,
      undefined,
      undefined,
    ]);
  });
});
