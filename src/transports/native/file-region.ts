import { closeSync, constants, fstatSync, openSync, read } from 'node:fs';
import { promisify } from 'node:util';
import { RxwireError, show } from '../../errors';
import { checkOptions, integer, invalidOption } from '../../support/options';

/** Options of {@link sendFile}: which part of the file it sends. */
export interface SendFileOptions {
  /** The position of the first byte. Default 0. */
  start?: number;
  /** How many bytes. Default: to the end of the file, as it is at the call. */
  length?: number;
}

/** The part of an open file that is still to be sent. */
export class FileRegion {
  readonly file: number;
  position: number;
  left: number;
  readonly #name: string;

  /** Opens it at once, so that a missing file is known before anything waits for it. */
  constructor(path: string | URL, range: SendFileOptions) {
    checkOptions('sendFile', range, { start: integer(0), length: integer(0) });
    this.#name = show(String(path));
    // Opening a FIFO would otherwise wait for its writer.
    this.file = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
    try {
      const stats = fstatSync(this.file);
      const { start = 0, length = Math.max(stats.size - start, 0) } = range;
      if (!stats.isFile()) throw invalidOption('sendFile', `${this.#name} is not an ordinary file`);
      if (start + length > stats.size)
        throw new RxwireError(
          'OUT_OF_RANGE',
          `The range ends at ${start + length}, but ${this.#name} has ${stats.size} bytes`,
        );
      [this.position, this.left] = [start, length];
    } catch (error) {
      this.close();
      throw error;
    }
  }

  /** Takes note of `count` more bytes. None means that the file has ended. */
  advance(count: number): void {
    if (count === 0)
      throw new RxwireError('TRUNCATED', `${this.#name} has shrunk, with ${this.left} bytes still to send`);
    this.position += count;
    this.left -= count;
  }

  async read(maxSize: number): Promise<Uint8Array> {
    const bytes = Buffer.allocUnsafeSlow(Math.min(this.left, maxSize));
    const { bytesRead } = await promisify(read)(this.file, bytes, 0, bytes.length, this.position);
    return bytes.subarray(0, bytesRead);
  }

  close(): void {
    closeSync(this.file);
  }
}
