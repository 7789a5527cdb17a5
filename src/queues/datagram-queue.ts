import { concat, toBytes, type Data } from '../bytes/data';
import { MessageQueue } from './message-queue';

/** The write queue of a link on which each write is one datagram, whatever the filters make of it. */
export class DatagramQueue extends MessageQueue {
  #parts: unknown[] | undefined;

  /** Stands for the write whose parts are being gathered, if there is one. */
  get gathering(): object | undefined {
    return this.#parts;
  }

  override push(message: unknown): void {
    if (this.#parts) this.#parts.push(message);
    else super.push(message);
  }

  override gather(encoder: { accept(message: unknown): void }, message: unknown): void {
    if (this.#parts) {
      encoder.accept(message);
      return;
    }
    const parts: unknown[] = (this.#parts = []);
    try {
      encoder.accept(message);
    } finally {
      this.#parts = undefined;
    }
    if (parts.length > 0) super.push(parts.length === 1 ? parts[0] : concat((parts as Data[]).map(toBytes)));
  }
}
