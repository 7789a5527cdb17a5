// A file that this process has made, and adds to. Writes are synchronous, so that a crash loses none of them.
import {
  closeSync,
  constants,
  fstatSync,
  ftruncateSync,
  lstatSync,
  mkdirSync,
  openSync,
  writeSync,
  type Stats,
} from 'node:fs';
import { dirname, extname } from 'node:path';
import { codeOf } from '../../errors';

const MAX_NUMBER = 1000;
/** So that many files don't take the descriptors that sockets need. */
const MAX_OPEN = 16;
/** What has taken the file's place may be a link, or a FIFO that would block. */
const REOPEN = constants.O_WRONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK;

/** With the one that was used longest ago first. */
const descriptors = new Map<CaptureFile, number>();

export class CaptureFile {
  readonly path: string;
  readonly #made: Stats;
  #size = 0;

  /** Makes a new file at `wanted`; or if anything is there, a link included, at `wanted` with a number. */
  constructor(wanted: string) {
    mkdirSync(dirname(wanted), { recursive: true, mode: 0o700 });
    if (lstatSync(wanted, { throwIfNoEntry: false })?.isDirectory())
      throw new Error('That is a folder, so give it as the option folder');
    const { path, descriptor } = create(wanted);
    this.path = path;
    this.#keep(descriptor);
    this.#made = fstatSync(descriptor);
  }

  /** False if it has been moved, deleted or changed by another. */
  get inPlace(): boolean {
    try {
      return this.#is(lstatSync(this.path));
    } catch {
      return false;
    }
  }

  /** Adds all of `bytes` or none. False if the file is no longer there to add to. */
  append(bytes: Uint8Array): boolean {
    const descriptor = descriptors.get(this) ?? this.#reopen();
    if (descriptor === undefined) return false;
    this.#keep(descriptor);
    try {
      for (let done = 0; done < bytes.length;)
        done += writeSync(descriptor, bytes, done, bytes.length - done, this.#size + done);
    } catch (error) {
      ftruncateSync(descriptor, this.#size);
      throw error;
    }
    this.#size += bytes.length;
    return true;
  }

  /** Gives up its descriptor until the next write. */
  rest(): void {
    const descriptor = descriptors.get(this);
    descriptors.delete(this);
    if (descriptor !== undefined) closeSync(descriptor);
  }

  #keep(descriptor: number): void {
    descriptors.delete(this);
    descriptors.set(this, descriptor);
    if (descriptors.size > MAX_OPEN) descriptors.keys().next().value?.rest();
  }

  #reopen(): number | undefined {
    if (!this.inPlace) return undefined;
    const descriptor = openSync(this.path, REOPEN);
    if (this.#is(fstatSync(descriptor))) return descriptor;
    closeSync(descriptor);
    return undefined;
  }

  #is({ dev, ino, uid, size }: Stats): boolean {
    return dev === this.#made.dev && ino === this.#made.ino && uid === this.#made.uid && size === this.#size;
  }
}

function create(wanted: string): { path: string; descriptor: number } {
  const extension = extname(wanted);
  const stem = wanted.slice(0, wanted.length - extension.length);
  for (let number = 1; number <= MAX_NUMBER; number++) {
    const path = number === 1 ? wanted : `${stem}-${number}${extension}`;
    try {
      return { path, descriptor: openSync(path, 'wx', 0o600) };
    } catch (error) {
      if (codeOf(error) !== 'EEXIST') throw error;
    }
  }
  throw new Error(`That name is taken, with every number up to ${MAX_NUMBER}; delete the old captures`);
}
