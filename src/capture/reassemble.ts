// Turns the packets of a connection into what each side sent: once, in order, and at the time when it could be read.
import { concat, startsWith } from '../bytes/data';
import type { Connection, Segment } from './connections';
import { ACK, FIN, PSH, RST, SYN, otherSide, type Side } from './pcapng-format';

export type Sent = { readonly from: Side; readonly at: number; readonly packet: number } & (
  | { readonly type: 'data'; readonly bytes: Uint8Array; readonly isText: boolean }
  | { readonly type: 'end' | 'reset' }
  /** From here on, what was sent is not known. */
  | { readonly type: 'flaw'; readonly problem: string }
);

/** A datagram that comes again on another device within this time, and this many datagrams, is the same one. */
const ECHO = { ms: 100, datagrams: 16 };

/** In the order of the packets. */
export function reassemble(connection: Connection): Sent[] {
  const sent = connection.protocol === 'udp' ? datagramsOf(connection) : streamsOf(connection);
  // A flaw goes before all else of its packet.
  return sent.sort((a, b) => a.packet - b.packet || Number(b.type === 'flaw') - Number(a.type === 'flaw'));
}

function flaw(from: Side, { at, number }: Pick<Segment, 'at' | 'number'>, problem: string): Sent {
  return { from, at, packet: number, type: 'flaw', problem };
}

function cutShort(segment: Segment): Sent {
  const { from, number, payload, length } = segment;
  const problem = `Packet ${number} has only ${payload.length} of its ${length} bytes of data`;
  return flaw(from, segment, `${problem}, so the snap length was too small (tcpdump -s 0 takes all)`);
}

function datagramsOf({ segments, unfinished }: Connection): Sent[] {
  const isEcho = (segment: Segment, index: number) =>
    segments.slice(Math.max(index - ECHO.datagrams, 0), index).findLast(({ from, at, length, payload }) => {
      const isAlike = from === segment.from && length === segment.length && startsWith(payload, segment.payload);
      return isAlike && segment.at - at < ECHO.ms && devices.get(from) !== segment.device;
    });
  /** Where each side's last datagram was taken from. */
  const devices = new Map<Side, string>();
  const sent = segments.flatMap((segment, index): Sent[] => {
    const { from, at, number, payload, length, isText = false } = segment;
    if (isEcho(segment, index)) return [];
    devices.set(from, segment.device);
    return [
      payload.length < length ? cutShort(segment) : { from, at, packet: number, type: 'data', bytes: payload, isText },
    ];
  });
  if (unfinished)
    sent.push(
      flaw(
        'client',
        unfinished,
        `Packet ${unfinished.number} is an IP fragment of a datagram whose other fragments are not all there`,
      ),
    );
  return sent;
}

function streamsOf(connection: Connection): Sent[] {
  const { segments } = connection;
  const reset = segments.find(({ flags }) => flags & RST);
  const live = reset ? segments.slice(0, segments.indexOf(reset)) : segments;
  const sent = (['client', 'server'] as const).flatMap((side) => streamOf(connection, live, side));
  if (reset) sent.push({ from: reset.from, at: reset.at, packet: reset.number, type: 'reset' });
  return sent;
}

/** A segment of the sender's, or the other side's acknowledgement, at its place in a stream that does not wrap. */
interface Placed {
  readonly segment: Segment;
  readonly start: number;
  readonly isOwn: boolean;
}

function place(segments: Segment[], from: Side, opening: number | undefined): Placed[] {
  let [last, start] = [opening === undefined ? undefined : opening + 1, 0];
  return segments.flatMap((segment) => {
    const { flags, sequence, acknowledged } = segment;
    const isOwn = segment.from === from;
    if (!isOwn && !(flags & ACK)) return [];
    const number = isOwn ? sequence + (flags & SYN ? 1 : 0) : acknowledged;
    start += (number - (last ?? number)) | 0;
    last = number;
    return [{ segment, start, isOwn }];
  });
}

/** Without a SYN: at the first data that is seen, or before it if what comes late joins on to that. */
function beginningOf(placed: Placed[]): number {
  const isProbe = ({ length, payload, flags }: Segment) => length === 1 && payload[0] === 0 && !(flags & PSH);
  const data = placed.filter(({ isOwn, segment }) => isOwn && segment.length > 0 && !isProbe(segment));
  let beginning = (data.at(0) ?? placed.find(({ isOwn }) => !isOwn) ?? placed.at(0))?.start ?? 0;
  for (const { start, segment } of data.sort((a, b) => b.start - a.start))
    if (start < beginning && start + segment.length >= beginning) beginning = start;
  // The acknowledgement of a FIN is one beyond it.
  return Math.min(beginning, placed.find(({ isOwn, segment }) => isOwn && segment.flags & FIN)?.start ?? Infinity);
}

function streamOf({ opening, session }: Connection, segments: Segment[], from: Side): Sent[] {
  const placed = place(segments, from, opening[from]);
  const beginning = opening[from] === undefined ? beginningOf(placed) : 0;
  const sent: Sent[] = [];
  // We write a long chunk as several segments, and push the last. An empty one that is pushed is an empty message.
  const counts = ({ length, flags }: Segment) => length > 0 || flags & FIN || (session && flags & PSH);
  const waiting = new Waiting();
  let parts: Uint8Array[] = [];
  let next = beginning;
  for (const arrival of placed.filter(({ isOwn, segment }) => isOwn && counts(segment))) {
    const when = { from, at: arrival.segment.at, packet: arrival.segment.number };
    waiting.add(arrival);
    for (let first; (first = waiting.takeUpTo(next));) {
      const { segment, start } = first;
      const { payload, length, flags, isText = false } = segment;
      const end = start + length;
      if (end < next) continue;
      if (end > next && payload.length < length) return [...sent, cutShort(segment)];
      if (end > next || (length === 0 && !(flags & FIN))) parts.push(payload.subarray(next - start));
      next = end;
      if (parts.length > 0 && (!session || flags & (PSH | FIN))) {
        sent.push({ ...when, type: 'data', bytes: parts.length === 1 ? parts[0] : concat(parts), isText });
        parts = [];
      }
      if (flags & FIN) return [...sent, { ...when, type: 'end' }];
    }
  }
  // A number that is one too high may only tell of a FIN that was not captured.
  const witness = placed.find(({ start, isOwn, segment }) => start > next + (isOwn && counts(segment) ? 0 : 1));
  if (!witness) return sent;
  const resumes = waiting.takeUpTo(Infinity)?.start ?? placed.reduce((most, { start }) => Math.max(most, start), next);
  const problem = `${resumes - next} bytes from the ${from} are missing after its first ${next - beginning}`;
  const how = witness.isOwn ? 'comes after them' : `has the ${otherSide(from)} acknowledge them`;
  return [
    ...sent,
    flaw(from, witness.segment, `The capture has a hole: ${problem}. Packet ${witness.segment.number} ${how}`),
  ];
}

/** The segments that have come early, as a heap: the lowest first, and of equals the oldest. */
class Waiting {
  readonly #heap: Placed[] = [];

  add(placed: Placed): void {
    const heap = this.#heap;
    let at = heap.length;
    for (let parent; at > 0 && isBefore(placed, heap[(parent = (at - 1) >> 1)]); at = parent) heap[at] = heap[parent];
    heap[at] = placed;
  }

  takeUpTo(start: number): Placed | undefined {
    const heap = this.#heap;
    const first = heap.at(0);
    if (!first || first.start > start) return undefined;
    const last = heap.pop() as Placed;
    let at = 0;
    for (let child; (child = 2 * at + 1) < heap.length; at = child) {
      if (child + 1 < heap.length && isBefore(heap[child + 1], heap[child])) child++;
      if (!isBefore(heap[child], last)) break;
      heap[at] = heap[child];
    }
    if (heap.length > 0) heap[at] = last;
    return first;
  }
}

function isBefore(a: Placed, b: Placed): boolean {
  return a.start < b.start || (a.start === b.start && a.segment.number < b.segment.number);
}
