// Picks one connection of a file, and tells it as one of its two sides saw it.
import { formatAddress } from '../contracts/format-address';
import { invalidOption } from '../support/options';
import { readConnections, type Connection, type Contents, type Peer } from './connections';
import { describeLinkType } from './link-layers';
import type { Framing, Side } from './pcapng-format';
import { unreadable } from './read-frames';
import { reassemble, type Sent } from './reassemble';

export interface Selection {
  readonly port?: number | undefined;
  readonly connection?: number | undefined;
  readonly side?: Side | undefined;
  readonly untilMs?: number | undefined;
}

/** Its `at` is in whole milliseconds from the start, and never less than that of the one before. */
export type Step = Exclude<Sent, { type: 'flaw' }>;

export interface Recording extends Record<Side, Peer> {
  /** The side that the pipeline plays. */
  readonly side: Side;
  readonly framing: Framing;
  /** In whole milliseconds since 1970. */
  readonly startedAt: number;
  readonly steps: Step[];
  /** Whether the connection's opening is missing. */
  readonly beginsLate: boolean;
  /** Whether that side may have written more, in answer to these steps, than they show. */
  readonly endsEarly: boolean;
}

const MAX_LISTED = 20;
/** A packet that is this much older than the one before it shows that the clock was set back. */
const CLOCK_STEP_MS = 1000;
/** Times beyond this, in the year 10,000, would leave a virtual clock no room to count. */
const MAX_TIME = 2.5e14;

export function readRecording(caller: string, file: Uint8Array, selection: Selection): Recording {
  const contents = readConnections(file, selection.port);
  const connection = choose(caller, contents, selection);
  const { protocol, client, server, session, segments, opening } = connection;
  const sent = reassemble(connection);
  const wasReset = sent.some(({ type }) => type === 'reset');
  const isOver = wasReset || sent.filter(({ type }) => type === 'end').length === 2;
  if (contents.end === 'cut off' && !isOver) {
    const problem = `The file is cut off after packet ${contents.frames}, in the middle of the next`;
    sent.push({ from: 'client', at: (segments.at(-1)?.at ?? 0) + 1, packet: contents.frames, type: 'flaw', problem });
  }
  const timed = onSteadyClock(sent, segments[0].at);
  const wanted = timed.filter(({ at }) => at < (selection.untilMs ?? Infinity));
  const steps = wanted.map((step) => {
    if (step.type !== 'flaw') return step;
    throw unreadable(
      step.at > 0 ? `${step.problem}. For what comes before that, set untilMs: ${step.at}` : step.problem,
    );
  });
  return {
    client,
    server,
    side: selection.side ?? session?.side ?? 'server',
    framing: session?.framing ?? (protocol === 'udp' ? 'datagram' : 'stream'),
    startedAt: Math.round(plausible(segments[0].at)),
    steps,
    beginsLate: protocol === 'tcp' && opening.client === undefined,
    // We record what was queued, but on the wire a reset cuts it short.
    endsEarly: wanted.length < timed.length || (isOver ? wasReset && !session : contents.end === 'stopped'),
  };
}

function plausible(at: number): number {
  return Math.min(Math.max(at, 0), MAX_TIME);
}

function onSteadyClock(sent: Sent[], startedAt: number): Sent[] {
  let [latest, elapsed] = [plausible(startedAt), 0];
  return sent.map((step) => {
    const gap = plausible(step.at) - latest;
    if (gap > 0 || gap < -CLOCK_STEP_MS) latest += gap;
    elapsed = plausible(elapsed + Math.max(gap, 0));
    return { ...step, at: Math.round(elapsed) };
  });
}

const bytesIn = ({ segments }: Connection) => segments.reduce((sum, { length }) => sum + length, 0);

function choose(caller: string, contents: Contents, { port, connection: number }: Selection): Connection {
  // A refused attempt or a health check is not what anyone means, unless there is nothing else.
  const used = contents.connections.filter((connection) => bytesIn(connection) > 0);
  const found = used.length > 0 ? used : contents.connections;
  const where = port === undefined ? '' : ` on port ${port}`;
  if (found.length === 0) throw unreadable(`The capture has no TCP or UDP packet${where}${whyEmpty(contents)}`);
  const chosen = number === undefined ? found.length === 1 && found[0] : found.at(number - 1);
  if (chosen) return chosen;
  const listed = found.slice(0, MAX_LISTED).map((connection, i) => `\n  connection: ${i + 1}  ${describe(connection)}`);
  if (found.length > MAX_LISTED) listed.push(`\n  and ${found.length - MAX_LISTED} more`);
  const count = `${found.length} connection${found.length === 1 ? '' : 's'}${where}`;
  throw invalidOption(caller, `the capture has ${count}; choose by port, or by one of these:${listed.join('')}`);
}

function describe(connection: Connection): string {
  const { protocol, client, server, session, segments } = connection;
  const ends = `${protocol} from ${formatAddress(client)} to ${formatAddress(server)}`;
  const began = `${new Date(plausible(segments[0].at)).toISOString()}, packet ${segments[0].number}`;
  return `${ends}, ${bytesIn(connection)} bytes, ${began}${session ? `, session ${session.id}` : ''}`;
}

function whyEmpty({ unknownLinkTypes, headless, end, frames }: Contents): string {
  if (unknownLinkTypes.size > 0) {
    const types = [...unknownLinkTypes].slice(0, MAX_LISTED).map(describeLinkType).join(' and ');
    return ` that can be read: it has ${types}, and only Ethernet, Linux cooked, loopback and raw IP are known`;
  }
  if (headless > 0) return ` that can be read: the snap length has cut into the headers of ${headless} packets`;
  return end === 'cut off' ? `: the file is cut off after ${frames} packets` : ` among its ${frames} packets`;
}
