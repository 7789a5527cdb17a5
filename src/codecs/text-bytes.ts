import { UTF8 } from '../bytes/charsets';
import { toBytes } from '../bytes/data';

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
}
