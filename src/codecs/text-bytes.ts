import { UTF8 } from '../bytes/charsets';
import { toBytes } from '../bytes/data';
import { toError } from '../errors';

/** What `text` writes. Links and our own framers take it, and so does a `codec` whose encoder takes a Uint8Array. */
export type EncodedText = Uint8Array | (string & { readonly fromText: true });

/** Text as a user's encoder gets it. An encoder that puts its message into a string finds the text there. */
export class TextBytes extends Uint8Array {
  static encode(text: string): TextBytes {
    const { buffer, byteOffset, length } = toBytes(text);
    return new TextBytes(buffer as ArrayBuffer, byteOffset, length);
  }

  override toString(): string {
    return UTF8.repair(this);
  }

  toJSON(): string {
    return this.toString();
  }

  /** `Buffer.from` goes by this. */
  override valueOf(): never {
    return this.toString() as never;
  }

  override includes(sought: number | string, from?: number): boolean {
    return this.indexOf(sought, from) >= 0;
  }

  override indexOf(sought: number | string, from?: number): number {
    return typeof sought === 'string' ? this.toString().indexOf(sought, from) : super.indexOf(sought, from);
  }
}

/**
 * Runs a user's encoder. One for bytes must get text as bytes, but one that takes strings must go on getting them,
 * and only its types say which it is. So it gets bytes that act as the text wherever they can, and the string if it
 * asks for one or fails on them.
 */
export function encodeText(own: { encode(message: never): unknown }, text: TextBytes): unknown {
  const asString = () => own.encode(text.toString() as never);
  if (asksForString(own)) return asString();
  try {
    return own.encode(text as never);
  } catch (error) {
    // Any other error is the encoder's refusal, which a string must not get past.
    if (toError(error).name === 'TypeError') return asString();
    throw error;
  }
}

const asking = new WeakMap<object, boolean>();

function asksForString(own: { encode: unknown }): boolean {
  const asks = asking.get(own) ?? /typeof [\w$]+ ?[!=]==? ?['"`]string/.test(String(own.encode));
  asking.set(own, asks);
  return asks;
}
