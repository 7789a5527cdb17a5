import { isBytes } from '../../bytes/data';
import type { Schema } from '../../codecs/schema';
import { now } from '../../support/clock';
import { Fifo } from '../../support/fifo';
import { protocolError } from '../protocol';
import { frame } from '../values';
import type { Outlet } from './producers';
import { Refusal, valueOf } from './refusal';

/** What a connection's uploads share as credit, and the most and the least that one of them gets. */
const SHARED = 4 * 1024 * 1024;
const MAX_WINDOW = 1024 * 1024;
const MIN_WINDOW = 16 * 1024;
const MAX_SILENCE_MS = 100;

/** The client's side of an upload, as its handler reads it. Credit is in bytes, and goes back as they are read. */
export class UploadBody implements AsyncIterable<unknown> {
  /** Whether the client has sent all. */
  whole = false;
  readonly #outlet: Outlet;
  readonly #item: Schema<unknown> | undefined;
  readonly #granted: { bytes: number };
  readonly #waiting = new Fifo<{ read: () => unknown; cost: number }>();
  readonly #waiters: (() => void)[] = [];
  #window = 0;
  #heldBytes = 0;
  /** What the client may still send, and what has been read since credit last went back. */
  #credit = 0;
  #owed = 0;
  #grantedAt = 0;
  #stopped = false;

  /** `granted` is the sum of the windows on this connection. */
  constructor(outlet: Outlet, item: Schema<unknown> | undefined, granted: { bytes: number }) {
    this.#outlet = outlet;
    this.#item = item;
    this.#granted = granted;
  }

  /** `bytes` is what came behind the message, if that was bytes. Throws if the client breaks the protocol. */
  add(read: () => unknown, bytes: unknown, cost: number): void {
    if (this.#stopped) return;
    if (this.whole || this.#credit <= 0) throw protocolError('it uploaded without credit');
    if (!this.#item && !(isBytes(bytes) && bytes.length <= this.#credit))
      throw protocolError('it uploaded what is not bytes, or more than its credit');
    this.#credit -= cost;
    // A small view would keep a whole read buffer.
    const own = isBytes(bytes) && !this.#item ? new Uint8Array(bytes) : undefined;
    this.#waiting.push({ read: own ? () => own : read, cost });
    if (!this.#count(cost)) {
      const limit = "the gateway's maxBufferedBytes or maxTotalBufferedBytes";
      this.#outlet.fail(new Refusal('STREAM_OVERFLOW', `The uploaded values that wait are over ${limit}`));
    }
    this.#wake();
  }

  end(): void {
    this.whole = true;
    this.#wake();
  }

  stop(): void {
    this.#stopped = true;
    while (this.#waiting.length > 0) this.#shift();
    this.#granted.bytes -= this.#window;
    this.#window = 0;
    this.#wake();
  }

  async *[Symbol.asyncIterator](): AsyncIterator<unknown> {
    if (this.#window === 0 && !this.#stopped) {
      this.#window = Math.floor(Math.min(Math.max((SHARED - this.#granted.bytes) / 4, MIN_WINDOW), MAX_WINDOW));
      this.#granted.bytes += this.#window;
      this.#grant(this.#window);
    }
    for (;;) {
      // Never a plain end: the handler must not take a part for the whole.
      if (this.#stopped) throw new DOMException('The upload was cut off', 'AbortError');
      if (this.#waiting.length > 0) {
        const { read, cost } = this.#shift();
        this.#owed += cost;
        // A handler that takes small pieces slowly must not seem dead.
        if (this.#owed >= this.#window / 16 || now() - this.#grantedAt > MAX_SILENCE_MS) this.#grant(this.#owed);
        yield this.#item ? valueOf(await this.#item['~standard'].validate(read())) : read();
      } else if (this.whole) return;
      else await new Promise<void>((resolve) => this.#waiters.push(resolve));
    }
  }

  #grant(bytes: number): void {
    this.#credit += bytes;
    this.#owed = 0;
    this.#grantedAt = now();
    this.#outlet.note(frame(['credit', this.#outlet.id, bytes, this.#item !== undefined]));
  }

  #shift(): { read: () => unknown; cost: number } {
    const item = this.#waiting.shift();
    this.#count(-item.cost);
    return item;
  }

  /** One value may be larger than the credit. What goes beyond that counts against the connection's limit. */
  #count(bytes: number): boolean {
    const excess = () => (this.#item ? Math.max(this.#heldBytes - this.#window, 0) : 0);
    const before = excess();
    this.#heldBytes += bytes;
    return excess() === before || this.#outlet.buffer(0, excess() - before);
  }

  #wake(): void {
    for (const resume of this.#waiters.splice(0)) resume();
  }
}
