import type { CompositeBuffer } from '../bytes/composite-buffer';
import type { Data } from '../bytes/data';
import { MAX_VARINT_SIZE, readVarint, varintSizeAt, writeVarint } from '../bytes/varint';
import type { FilterContext } from '../contracts/filter';
import { unencodable } from './decode-loop';
import { baseOf, digitAt, isBlankDigit, readDigits, type Digits } from './length-digits';
import { summed } from './summed';

const PLAIN_HEADER = new Uint8Array(4);

interface Layout {
  size?: number | 'varint';
  digits?: Digits;
  littleEndian?: boolean;
  offset?: number;
  adjustment?: number;
  strip?: number;
}

/** Where a frame's length is, and how it is read and written. Holds no state of a session. */
export class LengthField {
  readonly adjustment: number;
  readonly strip: number | undefined;
  /** 0 for a varint. */
  private readonly size: number;
  private readonly digits: Digits | undefined;
  private readonly littleEndian: boolean;
  private readonly offset: number;
  private readonly limit: number;
  /** Set for the default layout, which needs no working out. */
  private readonly plainHeader: Uint8Array | undefined;
  private header: Uint8Array | undefined = undefined;

  constructor({ size = 4, digits, littleEndian = false, offset = 0, adjustment = 0, strip }: Layout) {
    this.adjustment = adjustment;
    this.strip = strip;
    this.size = size === 'varint' ? 0 : size;
    this.digits = digits;
    this.littleEndian = littleEndian;
    this.offset = offset;
    this.limit = (digits ? baseOf(digits) : 256) ** this.size;
    const plain = size === 4 && !digits && !littleEndian && offset === 0 && adjustment === 0 && strip === undefined;
    this.plainHeader = plain ? PLAIN_HEADER : undefined;
  }

  /** The number of bytes up to the end of the field, or 0 if they have not all arrived. */
  headerSize(input: CompositeBuffer): number {
    const size = this.size || varintSizeAt(input, this.offset, input.length);
    return size > 0 && input.length >= this.offset + size ? this.offset + size : 0;
  }

  read(input: CompositeBuffer, headerSize: number): number {
    const size = this.size;
    if (size === 0) return readVarint(input, this.offset, headerSize - this.offset);
    if (this.digits === undefined) return input.uintAt(this.offset, size, this.littleEndian);
    const field = input.toBytes(this.offset, headerSize);
    return readDigits(this.littleEndian ? field.toReversed() : field, this.digits);
  }

  /** Writes the frame that would be received as `message`. */
  write(message: Uint8Array, context: FilterContext<Data, never>): void {
    const { plainHeader } = this;
    if (plainHeader === undefined) {
      this.writeAnyLayout(message, context);
      return;
    }
    const { length } = message;
    plainHeader[0] = length >>> 24;
    plainHeader[1] = length >>> 16;
    plainHeader[2] = length >>> 8;
    plainHeader[3] = length;
    if (length < this.limit) context.writeJoined(plainHeader, message);
    else this.writeAnyLayout(message, context);
  }

  private writeAnyLayout(message: Uint8Array, context: FilterContext<Data, never>): void {
    const last = this.size || MAX_VARINT_SIZE;
    let problem = '';
    // A varint takes the smallest size that gives a consistent frame.
    for (let size = this.size || 1; size <= last; size++) {
      const headerSize = this.offset + size;
      const strip = this.strip ?? headerSize;
      const length = strip + message.length - headerSize - this.adjustment;
      if (strip + message.length < headerSize || length < 0) {
        problem ||= 'is too short for the header that offset, size and adjustment describe';
      } else if (length >= (this.size ? this.limit : 128 ** size)) {
        if (this.size) problem = `is too long for a length field of ${size} bytes; size sets this limit`;
      } else if (strip >= headerSize) {
        if (this.header?.length !== strip) this.header = new Uint8Array(strip);
        else if (this.size === 0) this.header.fill(0);
        this.put(this.header, size, length);
        context.writeJoined(this.header, message);
        return;
      } else if (this.writeWithField(message, context, { size, strip, length })) return;
      else problem ||= `holds a length field that is neither ${length} nor zero`;
    }
    throw unencodable(`A message of ${message.length} bytes ${problem}`);
  }

  private writeWithField(
    message: Uint8Array,
    context: FilterContext<Data, never>,
    { size, strip, length }: { size: number; strip: number; length: number },
  ): boolean {
    const header = new Uint8Array(this.offset + size);
    header.set(message.subarray(0, header.length - strip), strip);
    const from = Math.max(this.offset, strip);
    const given = header.slice(from);
    this.put(header, size, length);
    if (given.some((byte, i) => byte !== header[from + i])) {
      if (!given.every((byte) => isBlankDigit(byte, this.digits))) return false;
      if (summed.frame === message && summed.from < header.length - strip)
        throw unencodable(`The checksum covers the length field, so that can't be filled in; write ${length} there`);
    }
    context.writeJoined(header, message.subarray(header.length - strip));
    return true;
  }

  private put(header: Uint8Array, size: number, length: number): void {
    if (this.size === 0) {
      writeVarint(header, this.offset, size, length);
      return;
    }
    for (let i = 0; i < size; i++) {
      const byte = this.digits
        ? digitAt(length, i, this.digits)
        : i < 4
          ? length >>> (8 * i)
          : Math.floor(length / 256 ** i);
      header[this.offset + (this.littleEndian ? i : size - 1 - i)] = byte;
    }
  }
}
