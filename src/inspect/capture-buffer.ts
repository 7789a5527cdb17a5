import { byteLength, isData, toBytes, type Data } from '../bytes/data';
import { encodePcapng, linkOf, type CaptureRecord, type CapturedLink } from '../capture/pcapng-writer';
import type { Channel } from '../contracts/channel';
import { Fifo, itemsOf } from '../support/fifo';
import { detached } from './shown';

type Direction = CaptureRecord['direction'];
const RECORD_WEIGHT = 200;
const MAX_RUN = 8192;

/** Small writes of one moment, which are one record, as they are one packet on a stream. */
interface Run {
  readonly buffer: Buffer;
  at: number;
  length: number;
}

/** The newest of one session's bytes, both ways, with nothing missing between the first and the last. */
export class CaptureBuffer {
  /** About how much memory it takes. */
  weight = 0;
  #bytes = 0;
  readonly #maxWeight: number;
  readonly #records = new Fifo<CaptureRecord>();
  readonly #ended = new Set<Direction>();
  #run: Run | undefined;
  #link: CapturedLink;
  /** Undefined unless it has everything from the start. */
  #openedAt: number | undefined;

  constructor(channel: Channel<never>, maxWeight: number, openedAt: number | undefined) {
    this.#link = linkOf(channel);
    this.#maxWeight = maxWeight;
    this.#openedAt = openedAt;
  }

  /** How many bytes of traffic it stands for. */
  get bytes(): number {
    return this.#bytes + (this.#run?.length ?? 0);
  }

  get fromStart(): boolean {
    return this.#openedAt !== undefined;
  }

  /** A dialled link has its addresses only once it has opened. */
  describe(channel: Channel<never>): void {
    this.#link = linkOf(channel);
  }

  /** Unless `kept` is bytes or text, only the size of `data` is noted. */
  add(at: number, direction: Direction, data: Data, kept: unknown): void {
    if (direction === 'out' && this.#link.framing === 'stream' && isData(kept) && this.#gather(at, kept)) return;
    this.#endRun();
    const length = byteLength(isData(kept) ? kept : data);
    const room = this.#maxWeight - RECORD_WEIGHT;
    let copy: Data;
    if (typeof kept === 'string' && 2 * kept.length <= room) copy = detached(kept);
    else if (typeof kept === 'string') copy = toBytes(kept.slice(0, room)).slice(0, room);
    else copy = isData(kept) ? new Uint8Array(toBytes(kept).subarray(0, room)) : new Uint8Array();
    this.#push({ at, direction, type: 'data', data: copy, length });
  }

  /** Each direction ends once, though a reset may follow that. */
  end(at: number, direction: Direction, type: 'end' | 'reset'): void {
    if (type === 'end' && this.#ended.has(direction)) return;
    this.#ended.add(direction);
    this.#endRun();
    this.#push({ at, direction, type });
  }

  toFile(): Uint8Array {
    this.#endRun();
    return encodePcapng({ ...this.#link, openedAt: this.#openedAt }, itemsOf(this.#records));
  }

  /** False if `data` is too large for a run. */
  #gather(at: number, data: Data): boolean {
    const most = typeof data === 'string' ? 3 * data.length : data.length;
    const run = (this.#run ??= {
      buffer: Buffer.alloc(Math.min(MAX_RUN, Math.floor(this.#maxWeight / 4))),
      at,
      length: 0,
    });
    if (most > run.buffer.length) return false;
    if (at !== run.at || run.length + most > run.buffer.length) this.#endRun();
    run.at = at;
    if (typeof data !== 'string') run.buffer.set(data, run.length);
    run.length += typeof data === 'string' ? run.buffer.write(data, run.length) : data.length;
    return true;
  }

  #endRun(): void {
    const run = this.#run;
    if (!run?.length) return;
    const { buffer, at, length } = run;
    run.length = 0;
    this.#push({ at, direction: 'out', type: 'data', data: new Uint8Array(buffer.subarray(0, length)), length });
  }

  #push(record: CaptureRecord): void {
    this.#records.push(record);
    this.#count(record, 1);
    while (this.weight > this.#maxWeight && this.#records.length > 1) {
      this.#count(this.#records.shift(), -1);
      this.#openedAt = undefined;
    }
  }

  #count(record: CaptureRecord, sign: number): void {
    const { data = '', length = 0 } = record.type === 'data' ? record : {};
    this.weight += sign * (RECORD_WEIGHT + data.length * (typeof data === 'string' ? 2 : 1));
    this.#bytes += sign * length;
  }
}
