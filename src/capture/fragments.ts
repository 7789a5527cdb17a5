import { concat } from '../bytes/data';
import type { Frame } from './read-frames';
import type { IpPacket } from './read-ip';

/** A packet of which fragments are missing. */
export interface Unfinished {
  /** The first that was seen. */
  readonly frame: Frame;
  /** By offset. */
  readonly parts: Map<number, IpPacket>;
  /** Up to here, nothing is missing. */
  reached: number;
  total?: number;
}

/** After this long, the same id is another packet's. */
const LIFETIME_MS = 30_000;

/** Puts IP fragments together, in whatever order they come. Those that overlap are left unfinished. */
export class Fragments {
  readonly #waiting = new Map<string, Unfinished>();
  readonly #expired: Unfinished[] = [];

  get unfinished(): Unfinished[] {
    return [...this.#expired, ...this.#waiting.values()];
  }

  /** Gives the whole packet, if `packet` is one or completes one. */
  add(packet: IpPacket, frame: Frame, device: string): IpPacket | undefined {
    const { from, to, protocol, fragment } = packet;
    if (!fragment) return packet;
    const key = [device, from, to, protocol, fragment.id].join(' ');
    let whole = this.#waiting.get(key);
    if (!whole || frame.at - whole.frame.at > LIFETIME_MS) {
      if (whole) this.#expired.push(whole);
      this.#waiting.set(key, (whole = { frame, parts: new Map<number, IpPacket>(), reached: 0 }));
    }
    if (!whole.parts.has(fragment.offset)) whole.parts.set(fragment.offset, packet);
    if (fragment.isLast) whole.total = fragment.offset + packet.length;
    for (let part; (part = whole.parts.get(whole.reached))?.length;) whole.reached += part.length;
    if (whole.reached !== whole.total) return undefined;
    this.#waiting.delete(key);
    const payloads: Uint8Array[] = [];
    // A fragment that was not captured in full ends what can be read.
    for (let part, offset = 0; (part = whole.parts.get(offset))?.length; offset += part.length) {
      payloads.push(part.payload);
      if (part.payload.length < part.length) break;
    }
    return { from, to, protocol, payload: concat(payloads), length: whole.total };
  }
}
