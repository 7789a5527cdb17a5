import { RxwireError, show } from '../errors';

/** What a byte transport accepts; a string goes out as UTF-8. */
export type Data = Uint8Array | string;

export const NO_BYTES: Uint8Array = /* @__PURE__ */ new Uint8Array(0);

interface NativeBuffer {
  byteLength(text: string): number;
  from(text: string): Uint8Array;
  allocUnsafe(size: number): Uint8Array;
}

// Node.js counts and allocates much faster than the portable means do.
const native = (globalThis as { Buffer?: NativeBuffer }).Buffer;
const encoder = new TextEncoder();

export function isBytes(value: unknown): value is Uint8Array {
  return value instanceof Uint8Array || Object.prototype.toString.call(value) === '[object Uint8Array]';
}

export function isData(value: unknown): value is Data {
  return typeof value === 'string' || isBytes(value);
}

export function notData(value: unknown): RxwireError {
  return new RxwireError(
    'UNENCODABLE',
    `Only a Uint8Array or a string can be written here, not ${show(value)}; add an encoder such as json()`,
  );
}

export function byteLength(data: Data): number {
  if (typeof data !== 'string') return data.length;
  return native ? native.byteLength(data) : encoder.encode(data).length;
}

export function toBytes(data: Data): Uint8Array {
  if (typeof data === 'string') return encoder.encode(data);
  if (!isBytes(data)) throw notData(data);
  return data;
}

/** Writes `text` as UTF-8 and returns the offset after it. `target` must have room for three bytes a character. */
export function writeText(text: string, target: Uint8Array, offset: number): number {
  if (text.length <= 32) {
    let i = 0;
    for (let code; i < text.length && (code = text.charCodeAt(i)) < 0x80; i++) target[offset + i] = code;
    if (i === text.length) return offset + i;
  }
  return offset + encoder.encodeInto(text, target.subarray(offset)).written;
}

/** A plain view; a Node.js Buffer's own `subarray` is slower. */
export function view(bytes: Uint8Array, start: number, end: number): Uint8Array {
  return new Uint8Array(bytes.buffer, bytes.byteOffset + start, end - start);
}

/** Memory of its own that may hold old bytes: the caller overwrites all of it. */
export function allocateDirty(size: number): Uint8Array {
  // Smaller Buffers come from a pool that the whole process shares.
  if (!native || size < 16_384) return new Uint8Array(size);
  const bytes = native.allocUnsafe(size);
  return bytes.buffer.byteLength === size ? view(bytes, 0, size) : new Uint8Array(size);
}

export function concat(
  parts: readonly Uint8Array[],
  allocate = (size: number): Uint8Array => new Uint8Array(size),
): Uint8Array {
  const whole = allocate(parts.reduce((sum, part) => sum + part.length, 0));
  let offset = 0;
  for (const part of parts) {
    whole.set(part, offset);
    offset += part.length;
  }
  return whole;
}

export function startsWith(bytes: Uint8Array, prefix: ArrayLike<number>, offset = 0): boolean {
  for (let i = 0; i < prefix.length; i++) if (bytes[offset + i] !== prefix[i]) return false;
  return true;
}
