// A server's frames are not masked, so the same messages are the same bytes for every client. Broadcast text is
// framed once, and costs one write a client.
import { byteLength, type Data } from '../../../bytes/data';

let last: { batch: Data[]; frames: Buffer } | undefined;

const headerSize = (length: number) => (length < 126 ? 2 : length < 65_536 ? 4 : 10);

/** `batch` as whole, uncompressed frames (RFC 6455, section 5.2). */
export function serverFrames(batch: Data[]): Buffer {
  if (last?.batch.length === batch.length && last.batch.every((message, i) => message === batch[i])) return last.frames;
  const lengths = batch.map(byteLength);
  const frames = Buffer.allocUnsafe(lengths.reduce((sum, length) => sum + headerSize(length) + length, 0));
  let at = 0;
  batch.forEach((message, i) => {
    const length = lengths[i];
    frames[at] = typeof message === 'string' ? 0x81 : 0x82;
    frames[at + 1] = length < 126 ? length : length < 65_536 ? 126 : 127;
    if (length >= 65_536) frames.writeBigUInt64BE(BigInt(length), at + 2);
    else if (length >= 126) frames.writeUInt16BE(length, at + 2);
    at += headerSize(length);
    if (typeof message === 'string') frames.write(message, at);
    else frames.set(message, at);
    at += length;
  });
  // Bytes may change once their write is done; text cannot.
  last = batch.every((message) => typeof message === 'string') ? { batch, frames } : undefined;
  return frames;
}
