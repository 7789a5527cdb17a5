// The blocks of a pcapng file, little-endian and with times in microseconds.
import { toBytes } from '../bytes/data';
import {
  APPLICATION,
  BLOCK,
  BYTE_ORDER_MARK,
  COMMENT,
  ETHERNET,
  FORMAT_VERSION,
  INBOUND,
  INTERFACE_OPTION,
  OUTBOUND,
  PACKET_OPTION,
  SECTION_OPTION,
  TEXT_QUEUE,
} from './pcapng-format';

/** A 32-bit word, or pieces that are joined and then padded to whole words. */
type Field = number | Uint8Array[];

const SNAP_LENGTH = 262_144;
/** In characters, so that an option's bytes fit its 16-bit length. */
const MAX_TEXT = 1024;
const END_OF_OPTIONS = 0;
/** As on a loopback device, the addresses are zeros. */
const ethernetHeader = (type: number) => Uint8Array.of(...new Uint8Array(12), type >> 8, type & 0xff);
const [BEFORE_IPV4, BEFORE_IPV6] = [0x0800, 0x86dd].map(ethernetHeader);

export function sectionBlock(): Uint8Array {
  const application = text(SECTION_OPTION.application, `${APPLICATION}${FORMAT_VERSION}`);
  // Version 1.0 of pcapng, and a section of unknown length.
  return block(BLOCK.section, [BYTE_ORDER_MARK, 1, -1, -1, ...application, END_OF_OPTIONS]);
}

export function interfaceBlock(about: { name: string; description: string; comment: string }): Uint8Array {
  return block(BLOCK.interface, [
    ETHERNET,
    SNAP_LENGTH,
    ...text(INTERFACE_OPTION.name, about.name),
    ...text(INTERFACE_OPTION.description, about.description),
    ...text(COMMENT, about.comment),
    END_OF_OPTIONS,
  ]);
}

export interface PacketFields {
  readonly interfaceId: number;
  readonly at: number;
  readonly inbound: boolean;
  readonly isText?: boolean;
  readonly comment?: string | undefined;
  readonly headers: Uint8Array;
  readonly payload: Uint8Array;
  /** Of the payload, before it was cut. */
  readonly length: number;
}

export function packetBlock(packet: PacketFields): Uint8Array {
  const { interfaceId, at, inbound, isText, comment, headers, payload, length } = packet;
  const link = headers[0] >> 4 === 4 ? BEFORE_IPV4 : BEFORE_IPV6;
  const size = link.length + headers.length;
  const fields: Field[] = [interfaceId, ...timestamp(at), size + payload.length, size + length];
  fields.push([link, headers, payload], optionHead(PACKET_OPTION.flags, 4), inbound ? INBOUND : OUTBOUND);
  if (isText) fields.push(optionHead(PACKET_OPTION.queue, 4), TEXT_QUEUE);
  if (comment) fields.push(...text(COMMENT, comment));
  fields.push(END_OF_OPTIONS);
  return block(BLOCK.packet, fields);
}

/** Statistics of the first interface, with nothing but a comment. */
export function remarkBlock(at: number, comment: string): Uint8Array {
  return block(BLOCK.statistics, [0, ...timestamp(at), ...text(COMMENT, comment), END_OF_OPTIONS]);
}

function timestamp(at: number): number[] {
  const microseconds = Math.max(Math.round(at * 1000), 0);
  return [Math.floor(microseconds / 2 ** 32), microseconds % 2 ** 32];
}

function optionHead(code: number, length: number): number {
  return code | (length << 16);
}

function text(code: number, value: string): Field[] {
  const bytes = toBytes(value.slice(0, MAX_TEXT));
  return [optionHead(code, bytes.length), [bytes]];
}

function sizeOf(field: Field): number {
  return typeof field === 'number' ? 4 : (field.reduce((size, piece) => size + piece.length, 0) + 3) & ~3;
}

function block(type: number, fields: Field[]): Uint8Array {
  const bytes = new Uint8Array(fields.reduce<number>((size, field) => size + sizeOf(field), 12));
  let at = 0;
  for (const field of [type, bytes.length, ...fields, bytes.length]) {
    if (typeof field === 'number') for (let shift = 0; shift < 32; shift += 8) bytes[at++] = field >>> shift;
    else {
      for (const piece of field) {
        bytes.set(piece, at);
        at += piece.length;
      }
      at = (at + 3) & ~3;
    }
  }
  return bytes;
}
