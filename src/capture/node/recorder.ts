// Records one session. Input is in the file before the pipeline sees it, and output when the task that wrote it ends.
import { byteLength, concat, isData, toBytes, type Data } from '../../bytes/data';
import type { FilterContext } from '../../contracts/filter';
import { codeOf, show } from '../../errors';
import { factsOf, type SessionFacts } from '../../session/control';
import { maxDatagramSize } from '../../transports/udp/max-datagram';
import type { Framing } from '../pcapng-format';
import { linkOf } from '../pcapng-writer';
import { Destination, type Happening, type Settings, type Track } from './destination';

type Context = Pick<FilterContext<never, never>, 'channel' | 'carriesStream' | 'removed' | 'run'>;

/** Output that is more than this does not wait for the end of its task. */
const MAX_PENDING = 256 * 1024;

export class Recorder {
  readonly #context: Context;
  readonly #facts: SessionFacts;
  readonly #settings: Settings;
  readonly #serverPort: number | undefined;
  readonly #name: () => string;
  readonly #framing: Framing;
  readonly #fromStart: boolean;
  #state: 'created' | 'recording' | 'over' = 'created';
  #destination: Destination | undefined;
  #track: Track | undefined;
  /** The output that is not yet in the file: the parts of each chunk. */
  #pending: Data[][] = [];
  #pendingBytes = 0;
  /** The write whose parts the link is gathering into one datagram. */
  #gathering: number | undefined;
  #disposed = false;

  constructor(context: Context, settings: Settings, serverPort: number | undefined, name: () => string) {
    const { channel } = context;
    this.#context = context;
    this.#facts = factsOf(channel);
    this.#settings = settings;
    this.#serverPort = serverPort;
    this.#name = name;
    this.#framing =
      channel.transport.framing === 'datagram' ? 'datagram' : context.carriesStream ? 'stream' : 'message';
    this.#fromStart = this.#facts.totals.messagesWritten === 0;
  }

  opened(): void {
    if (this.#state !== 'created') return;
    const link = { ...linkOf(this.#context.channel), framing: this.#framing, serverPort: this.#serverPort };
    this.#state = 'recording';
    this.#destination = Destination.of(this.#settings);
    this.#track = this.#destination.open(this.#settings, link, this.#fromStart, this.#name);
    this.#flush();
  }

  received(message: unknown): void {
    if (this.#takes(message)) this.#flush({ direction: 'in', type: 'data', data: message });
  }

  /** `pass` hands `message` down. If that throws, nothing has been sent. */
  written(message: unknown, pass: () => void): void {
    const { channel } = this.#context;
    const { queuedBytes } = channel;
    pass();
    if (!this.#takes(message)) return;
    const copy = typeof message === 'string' ? message : new Uint8Array(message);
    const isFirst = this.#pending.length === 0;
    if (this.#framing === 'datagram') this.#addToDatagram(copy, channel.queuedBytes === queuedBytes);
    else if (this.#framing === 'stream' && !isFirst) this.#pending[0].push(copy);
    else this.#pending.push([copy]);
    this.#pendingBytes += copy.length;
    if (this.#disposed || (this.#pendingBytes > MAX_PENDING && this.#gathering === undefined)) this.#flush();
    else if (isFirst) this.#context.run(() => this.#flush());
  }

  inputEnded(): void {
    this.#flush({ direction: 'in', type: 'end' });
  }

  outputEnded(): void {
    const { link, outcome } = this.#facts.life;
    if (link === 'up' && !outcome?.broke) this.#flush({ direction: 'out', type: 'end', error: outcome?.error });
  }

  closed(): void {
    const { life, reader } = this.#facts;
    const { broke, initiator, error } = life.outcome ?? {};
    const peerEnded = reader.input !== 'open';
    const ours: Happening = { direction: 'out', type: 'end', error };
    const theirs: Happening[] = peerEnded ? [{ direction: 'in', type: 'end' }] : [];
    const byPeer = ['ECONNRESET', 'EPIPE'].includes(codeOf(error) as string) || (initiator === 'remote' && !peerEnded);
    if (broke) this.#flush({ direction: byPeer ? 'in' : 'out', type: 'reset', error });
    else this.#flush(...(initiator === 'remote' ? [...theirs, ours] : [ours, ...theirs]));
    this.#end();
  }

  /** When the subscriber has left, the session may still write and has yet to close. */
  disposed(): void {
    this.#disposed = true;
    this.#flush();
    if (this.#context.removed) this.#end();
  }

  #takes(message: unknown): message is Data {
    if (this.#state === 'over' || this.#destination?.stopped) return false;
    if (isData(message)) return true;
    const problem = `It takes bytes and text, not ${show(message)}; put capture() before the codec`;
    (this.#destination ??= Destination.of(this.#settings)).stop(this.#settings, problem);
    return false;
  }

  /** A link queues nothing while it gathers the parts of a write, and counts the write when it has them all. */
  #addToDatagram(part: Data, gathered: boolean): void {
    const write = gathered ? this.#facts.totals.messagesWritten : undefined;
    const parts = [...((write !== undefined && write === this.#gathering && this.#pending.pop()) || []), part];
    const limit = maxDatagramSize(this.#context.channel.remoteAddress?.host ?? '');
    const fits = parts.reduce((sum, data) => sum + byteLength(data), 0) <= limit;
    if (fits) this.#pending.push(parts);
    this.#gathering = fits ? write : undefined;
  }

  /** Writes the pending output, and then `later`. What is written before the link opens waits for that. */
  #flush(...later: Happening[]): void {
    if (this.#state === 'created') return;
    const output = this.#pending.splice(0).map((parts): Happening => {
      return { direction: 'out', type: 'data', data: this.#framing === 'message' ? parts[0] : joined(parts) };
    });
    this.#pendingBytes = 0;
    this.#gathering = undefined;
    if (output.length + later.length > 0) this.#track?.add(output.concat(later));
  }

  #end(): void {
    this.#state = 'over';
    this.#pending = [];
    this.#track?.close();
    this.#track = undefined;
  }
}

/** The bytes that the peer gets. Text is encoded in one go, which is several times faster. */
function joined(parts: Data[]): Uint8Array {
  if (parts.length === 1) return toBytes(parts[0]);
  const isText = parts.every((part) => typeof part === 'string');
  return isText ? toBytes(parts.map((text) => text.toWellFormed()).join('')) : concat(parts.map(toBytes));
}
