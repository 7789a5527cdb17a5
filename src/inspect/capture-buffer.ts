import { byteLength, isData, toBytes, type Data } from '../bytes/data';
import { encodePcapng, linkOf, type CaptureRecord, type CapturedLink } from '../capture/pcapng-writer';
import type { Channel } from '../contracts/channel';
import { Fifo, itemsOf } from '../support/fifo';
import { detached } from './shown';

type Direction = CaptureRecord['direction'];
const RECORD_WEIGHT = 200;

/** The newest of one session's bytes, both ways, with nothing missing between the first and the last. */
export class CaptureBuffer {
  /** About how much memory it takes. */
  weight = 0;
  /** How many bytes of traffic it stands for. */
  bytes = 0;
  readonly #maxWeight: number;
  readonly #records = new Fifo<CaptureRecord>();
  #link: CapturedLink;
  /** Undefined unless it has everything from the start. */
  #openedAt: number | undefined;

  constructor(channel: Channel<never>, maxWeight: number, openedAt: number | undefined) {
    this.#link = linkOf(channel);
    this.#maxWeight = maxWeight;
    this.#openedAt = openedAt;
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
    const length = byteLength(isData(kept) ? kept : data);
    const room = this.#maxWeight - RECORD_WEIGHT;
    let copy: Data;
    if (typeof kept === 'string' && 2 * kept.length <= room) copy = detached(kept);
    else if (typeof kept === 'string') copy = toBytes(kept.slice(0, room)).slice(0, room);
    else copy = isData(kept) ? new Uint8Array(toBytes(kept).subarray(0, room)) : new Uint8Array();
    this.#push({ at, direction, type: 'data', data: copy, length });
  }

  end(at: number, direction: Direction, type: 'end' | 'reset'): void {
    this.#push({ at, direction, type });
  }

  toFile(): Uint8Array {
    return encodePcapng({ ...this.#link, openedAt: this.#openedAt }, itemsOf(this.#records));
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
    this.bytes += sign * length;
  }
}
