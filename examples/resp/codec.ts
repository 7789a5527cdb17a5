// RESP2, the protocol of Redis, as a user-written codec. Strings are Latin-1, so any bytes survive.
import { RxwireError, codec, type Codec, type CompositeBuffer } from 'rxwire';

export type Resp = string | number | null | { status: string } | { error: string } | Resp[];

const MAX_DEPTH = 32;
const malformed = (problem: string) => new RxwireError('MALFORMED', `Protocol error: ${problem}`);
const latin1 = (bytes: Uint8Array) => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString('latin1');

function integer(text: string): number {
  if (!/^-?\d{1,15}$/.test(text)) throw malformed('expected an integer');
  return Number(text);
}

function serialise(value: Resp): string {
  if (value === null) return '$-1\r\n';
  if (typeof value === 'number') return `:${value}\r\n`;
  if (typeof value === 'string') return `$${value.length}\r\n${value}\r\n`;
  if (Array.isArray(value)) return `*${value.length}\r\n${value.map(serialise).join('')}`;
  const line = 'status' in value ? `+${value.status}` : `-${value.error}`;
  return `${line.replace(/[\r\n]/g, ' ')}\r\n`;
}

/** Takes one element a call and remembers the open arrays, so nothing is parsed twice. */
class RespCodec implements Codec<Resp, Resp> {
  #arrays: { items: Resp[]; size: number }[] = [];
  #bulkSize: number | undefined;
  #searched = 0;

  get midFrame(): boolean {
    return this.#arrays.length > 0 || this.#bulkSize !== undefined;
  }

  decode(input: CompositeBuffer): Resp | undefined {
    let value = this.#bulkSize === undefined ? this.#line(input) : this.#bulk(input, this.#bulkSize);
    for (let open; value !== undefined && (open = this.#arrays.at(-1));) {
      if (open.items.push(value) < open.size) return undefined;
      this.#arrays.pop();
      value = open.items;
    }
    return value;
  }

  encode(value: Resp): Uint8Array {
    return Buffer.from(serialise(value), 'latin1');
  }

  #bulk(input: CompositeBuffer, size: number): string | undefined {
    if (input.length < size + 2) return undefined;
    this.#bulkSize = undefined;
    const text = latin1(input.read(size));
    if (input.getUint16() !== 0x0d0a) throw malformed('a bulk string must end in CRLF');
    return text;
  }

  #line(input: CompositeBuffer): Resp | undefined {
    const end = input.indexOf(0x0a, this.#searched);
    this.#searched = end < 0 ? input.length : 0;
    if (end < 0) return undefined;
    const line = latin1(input.read(end + 1)).replace(/\r?\n$/, '');
    const [type, rest] = [line[0], line.slice(1)];
    if (type === '+') return { status: rest };
    if (type === '-') return { error: rest };
    if (type === ':') return integer(rest);
    if (type !== '$' && type !== '*') {
      if (this.midFrame) throw malformed('expected a type marker');
      // An inline command, as typed into telnet.
      return line.trim() === '' ? undefined : line.trim().split(/\s+/);
    }
    const size = integer(rest);
    if (size < 0) return null;
    if (type === '$') this.#bulkSize = size;
    else if (size === 0) return [];
    else if (this.#arrays.push({ items: [], size }) > MAX_DEPTH) throw malformed(`arrays nest over ${MAX_DEPTH} deep`);
    return undefined;
  }
}

export const resp = () => codec(() => new RespCodec());
