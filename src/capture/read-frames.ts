// Reads the packets out of a pcap or pcapng file. The work is linear in its size, and nothing is copied.
import { startsWith } from '../bytes/data';
import { hexDump } from '../bytes/hex';
import { RxwireError } from '../errors';
import {
  APPLICATION,
  BLOCK,
  BYTE_ORDER_MARK,
  COMMENT,
  FORMAT_VERSION,
  INBOUND,
  INTERFACE_OPTION,
  PACKET_OPTION,
  SECTION_OPTION,
  SESSION_NAME,
  STOPPED,
  TEXT_QUEUE,
  otherSide,
  type SessionNote,
  type Side,
} from './pcapng-format';

export interface Interface {
  /** Unique in the file. */
  readonly id: number;
  readonly linkType: number;
  /** If we have recorded it. */
  readonly session?: (SessionNote & { readonly id: number }) | undefined;
}

/** A packet, with the header of its link. */
export interface Frame {
  /** As Wireshark counts, from 1. */
  readonly number: number;
  /** In milliseconds since 1970. */
  readonly at: number;
  readonly source: Interface;
  readonly bytes: Uint8Array;
  /** How long it was on the link. */
  readonly length: number;
  /** Only in our own captures. */
  readonly isText?: boolean;
  readonly sender?: Side;
}

/** How a file ends: properly, with our remark that sessions went on, or in the middle of a packet. */
export type FileEnd = 'whole' | 'stopped' | 'cut off';

const PCAP_TICKS_PER_MS = new Map([
  [0xa1b2c3d4, 1e3],
  [0xa1b23c4d, 1e6],
]);
const PACKED = { zstd: [0x28, 0xb5, 0x2f, 0xfd], lz4: [0x04, 0x22, 0x4d, 0x18], zip: [0x50, 0x4b, 3, 4] };
/** A longer packet or block is taken for damage, and not for the end of a file that was cut off. */
const MAX_BLOCK = 128 * 1024 * 1024;
/** The fields of each block, without its type and its two lengths. */
const FIXED_SIZE = {
  [BLOCK.section]: 16,
  [BLOCK.interface]: 8,
  [BLOCK.oldPacket]: 20,
  [BLOCK.simplePacket]: 4,
  [BLOCK.statistics]: 12,
  [BLOCK.packet]: 20,
} as Partial<Record<number, number>>;

export function unreadable(problem: string, cause?: unknown): RxwireError {
  return new RxwireError('UNREADABLE_CAPTURE', problem, cause === undefined ? undefined : { cause });
}

export function readFrames(file: Uint8Array, take: (frame: Frame) => void): FileEnd {
  if (file.length === 0) throw unreadable('The capture is empty');
  const view = new DataView(file.buffer, file.byteOffset, file.length);
  for (const little of file.length < 4 ? [] : [true, false]) {
    const magic = view.getUint32(0, little);
    const ticksPerMs = PCAP_TICKS_PER_MS.get(magic);
    if (ticksPerMs) return readPcap(file, (at) => view.getUint32(at, little), ticksPerMs, take);
    if (magic === BLOCK.section) return new PcapngReader(file, view, take).read();
  }
  const packer = Object.entries(PACKED).find(([, magic]) => startsWith(file, magic))?.[0];
  if (packer) throw unreadable(`The capture is packed with ${packer}; unpack it first`);
  throw unreadable(`This is neither pcap nor pcapng: it begins with ${hexDump(file, 8)}`);
}

function damaged(offset: number, problem: string): RxwireError {
  return unreadable(`The capture is damaged at byte ${offset}: ${problem}`);
}

function readPcap(
  file: Uint8Array,
  word: (at: number) => number,
  ticksPerMs: number,
  take: (frame: Frame) => void,
): FileEnd {
  if (file.length < 24) return 'cut off';
  // The upper bits tell of a checksum at the end of each frame, which the length in the IP header leaves out anyway.
  const source = { id: 0, linkType: word(20) & 0xffff };
  for (let offset = 24, number = 1; offset < file.length; number++) {
    if (offset + 16 > file.length) return 'cut off';
    const size = word(offset + 8);
    const end = offset + 16 + size;
    if (size > MAX_BLOCK) throw damaged(offset, `packet ${number} claims to have ${size} bytes`);
    if (end > file.length) return 'cut off';
    const at = word(offset) * 1000 + word(offset + 4) / ticksPerMs;
    take({ number, at, source, bytes: file.subarray(offset + 16, end), length: word(offset + 12) });
    offset = end;
  }
  return 'whole';
}

interface TimedInterface extends Interface {
  readonly ticksPerMs: number;
  readonly offsetMs: number;
  readonly snapLength: number;
}

class PcapngReader {
  readonly #file: Uint8Array;
  readonly #view: DataView;
  readonly #take: (frame: Frame) => void;
  #little = true;
  /** Those of the present section. */
  #interfaces: TimedInterface[] = [];
  #interfaceCount = 0;
  #frameCount = 0;
  #lastAt = 0;
  #end: FileEnd = 'whole';

  constructor(file: Uint8Array, view: DataView, take: (frame: Frame) => void) {
    this.#file = file;
    this.#view = view;
    this.#take = take;
  }

  read(): FileEnd {
    for (let offset = 0; offset < this.#file.length;) {
      if (offset + 12 > this.#file.length) return 'cut off';
      const type = this.#word(offset);
      if (type === BLOCK.section) {
        this.#little = this.#view.getUint32(offset + 8, true) === BYTE_ORDER_MARK;
        if (this.#word(offset + 8) !== BYTE_ORDER_MARK) throw damaged(offset, 'a section has no byte-order mark');
      }
      const size = this.#word(offset + 4);
      if (size < 12 + (FIXED_SIZE[type] ?? 0) || size % 4 !== 0 || size > MAX_BLOCK)
        throw damaged(offset, `a block claims to have ${size} bytes`);
      if (offset + size > this.#file.length) return 'cut off';
      if (this.#word(offset + size - 4) !== size) throw damaged(offset, 'the two lengths of a block differ');
      this.#block(type, offset + 8, offset + size - 4);
      offset += size;
    }
    return this.#end;
  }

  #block(type: number, start: number, end: number): void {
    if (type === BLOCK.section) this.#section(start, end);
    else if (type === BLOCK.interface) this.#interface(start, end);
    else if (type === BLOCK.packet) this.#packet(this.#word(start), start, end);
    else if (type === BLOCK.oldPacket) this.#packet(this.#half(start), start, end);
    else if (type === BLOCK.simplePacket) this.#simplePacket(start, end);
    else if (type === BLOCK.statistics && this.#text(start + 12, end, COMMENT) === STOPPED) this.#end = 'stopped';
  }

  #section(start: number, end: number): void {
    const major = this.#half(start + 4);
    if (major !== 1) throw unreadable(`The capture is version ${major} of pcapng, and only version 1 can be read`);
    const application = this.#text(start + 16, end, SECTION_OPTION.application);
    const version = application.startsWith(APPLICATION) ? parseInt(application.slice(APPLICATION.length)) : 0;
    if (version > FORMAT_VERSION) {
      const problem = `The capture has format ${version}, and this rxwire reads up to ${FORMAT_VERSION}; upgrade it`;
      throw new RxwireError('UNSUPPORTED_VERSION', problem);
    }
    this.#interfaces = [];
  }

  #interface(start: number, end: number): void {
    const resolution = this.#option(start + 8, end, INTERFACE_OPTION.resolution)?.at(0) ?? 6;
    const seconds = this.#option(start + 8, end, INTERFACE_OPTION.offset);
    const offset =
      seconds?.length === 8 ? new DataView(seconds.buffer, seconds.byteOffset).getBigInt64(0, this.#little) : 0;
    this.#interfaces.push({
      id: this.#interfaceCount++,
      linkType: this.#half(start),
      snapLength: this.#word(start + 4) || Infinity,
      ticksPerMs: (resolution & 0x80 ? 2 ** (resolution & 0x7f) : 10 ** resolution) / 1000,
      offsetMs: Number(offset) * 1000,
      session: sessionOf(this.#text(start + 8, end, INTERFACE_OPTION.name), this.#text(start + 8, end, COMMENT)),
    });
  }

  #packet(interfaceId: number, start: number, end: number): void {
    const source = this.#source(interfaceId, start);
    const last = start + 20 + this.#word(start + 12);
    if (last > end) throw damaged(start - 8, 'a packet is longer than its block');
    const lowByte = (code: number) => this.#option(last + (-last & 3), end, code)?.at(this.#little ? 0 : 3) ?? 0;
    const side = source.session?.side;
    const ours = side && {
      isText: lowByte(PACKET_OPTION.queue) === TEXT_QUEUE,
      sender: lowByte(PACKET_OPTION.flags) & INBOUND ? otherSide(side) : side,
    };
    this.#lastAt = (this.#word(start + 4) * 2 ** 32 + this.#word(start + 8)) / source.ticksPerMs + source.offsetMs;
    this.#give(source, this.#file.subarray(start + 20, last), this.#word(start + 16), ours);
  }

  /** It has no time of its own. */
  #simplePacket(start: number, end: number): void {
    const source = this.#source(0, start);
    const length = this.#word(start);
    const last = Math.min(start + 4 + Math.min(length, source.snapLength), end);
    this.#give(source, this.#file.subarray(start + 4, last), length);
  }

  #give(source: Interface, bytes: Uint8Array, length: number, ours?: Pick<Frame, 'isText' | 'sender'>): void {
    this.#take({ number: ++this.#frameCount, at: this.#lastAt, source, bytes, length, ...ours });
  }

  #source(id: number, start: number): TimedInterface {
    const source = this.#interfaces.at(id);
    if (!source) throw damaged(start - 8, `a packet is from interface ${id}, which has not been described`);
    return source;
  }

  #option(start: number, end: number, code: number): Uint8Array | undefined {
    for (let at = start; at + 4 <= end && this.#half(at) !== 0;) {
      const last = at + 4 + this.#half(at + 2);
      if (last > end) throw damaged(at, 'an option is longer than its block');
      if (this.#half(at) === code) return this.#file.subarray(at + 4, last);
      at = last + (-last & 3);
    }
    return undefined;
  }

  #text(start: number, end: number, code: number): string {
    return new TextDecoder().decode(this.#option(start, end, code));
  }

  #half(at: number): number {
    return this.#view.getUint16(at, this.#little);
  }

  #word(at: number): number {
    return this.#view.getUint32(at, this.#little);
  }
}

function sessionOf(name: string, comment: string): Interface['session'] {
  const id = parseInt(name.slice(SESSION_NAME.length));
  if (name !== `${SESSION_NAME}${id}` || Number.isNaN(id)) return undefined;
  try {
    const { side, framing } = JSON.parse(comment) as SessionNote;
    const isValid = ['client', 'server'].includes(side) && ['stream', 'message', 'datagram'].includes(framing);
    return isValid ? { side, framing, id } : undefined;
  } catch {
    // Somebody has edited the comment. The packets are still good TCP or UDP.
    return undefined;
  }
}
