// Where captures go: one file, or a folder of them. All filters that name the same place share it and its size, so it
// makes no difference whether `capture` is called once or for each session.
import { join } from 'node:path';
import { concat } from '../../bytes/data';
import { RxwireError, escapeText, printError, toError } from '../../errors';
import { now, wallTime } from '../../support/clock';
import { warn } from '../../support/warn-once';
import { remarkBlock } from '../pcapng-blocks';
import { STOPPED } from '../pcapng-format';
import { PcapngWriter, type CaptureRecord, type CapturedLink } from '../pcapng-writer';
import { CaptureFile } from './capture-file';

export interface Settings {
  /** An absolute path. */
  readonly place: string;
  readonly isFolder: boolean;
  readonly maxBytes: number;
  readonly onError: (error: RxwireError) => void;
}

type Untimed<T> = T extends unknown ? Omit<T, 'at'> : never;
export type Happening = Untimed<CaptureRecord>;

/** One session's part of a file. Neither method throws. */
export interface Track {
  add(happenings: Happening[]): void;
  close(): void;
}

/** A file, with the state of what is in it. */
interface Output {
  readonly file: CaptureFile;
  readonly writer: PcapngWriter;
  /** The wall clock as it was at the start, carried on by a clock that never steps. */
  readonly clock: () => number;
  sessions: number;
  lost: boolean;
}

/** What a file counts as before it holds anything: its last remark, or in a folder a block of the disk. */
const RESERVED = { file: 128, folder: 4096 };
/** The disk is given up when the writes that took over `writeMs` add up to `totalMs` within `periodMs`. */
const SLOW = { writeMs: 50, totalMs: 2000, periodMs: 60_000 };
/** How many places with no open session are remembered. */
const MAX_IDLE = 1024;

const destinations = new Map<string, Destination>();
const idle = new Set<string>();

export class Destination {
  readonly #key: string;
  readonly #inUse = new Set<Output>();
  #shared: Output | undefined;
  #bytes = 0;
  #stopped = false;
  #slow = { since: -Infinity, ms: 0 };

  private constructor(key: string) {
    this.#key = key;
  }

  /** Once its file has been moved or deleted, a place starts afresh. */
  static of({ place, isFolder }: Settings): Destination {
    const key = isFolder ? join(place, '/') : place;
    const known = destinations.get(key);
    if (known && known.#shared?.file.inPlace !== false) return known;
    const fresh = new Destination(key);
    destinations.set(key, fresh);
    fresh.#noteUse();
    return fresh;
  }

  get stopped(): boolean {
    return this.#stopped;
  }

  /** Begins a session. In a folder, `name` is asked for a part of its file's name. */
  open(settings: Settings, link: CapturedLink, fromStart: boolean, name: () => string): Track | undefined {
    const output = this.#attempt(settings, () => this.#outputFor(settings, link, name));
    if (!output) return undefined;
    const first: Uint8Array[] = [];
    const session = output.writer.open({ ...link, openedAt: fromStart ? output.clock() : undefined }, first);
    output.sessions++;
    this.#inUse.add(output);
    this.#noteUse();
    this.#attempt(settings, () => this.#write(settings, output, first));
    return {
      add: (happenings) =>
        this.#attempt(settings, () => {
          const blocks: Uint8Array[] = [];
          const at = output.clock();
          for (const happening of happenings) session.add({ at, ...happening }, blocks);
          this.#write(settings, output, blocks);
        }),
      close: () => {
        session.release();
        if (--output.sessions > 0) return;
        this.#inUse.delete(output);
        this.#noteUse();
        this.#attempt(settings, () => output.file.rest());
      },
    };
  }

  /** Ends the capture of every session, and says so in their files and to the user. */
  stop(settings: Settings, problem: string, cause?: unknown): void {
    if (this.#stopped) return;
    this.#stopped = true;
    for (const { file, clock } of this.#inUse) {
      for (const step of [() => file.append(remarkBlock(clock(), STOPPED)), () => file.rest()]) {
        try {
          step();
        } catch {
          // The disk has failed already, and the user is about to be told.
        }
      }
    }
    tell(settings, this.#shared?.file.path ?? settings.place, problem, cause);
  }

  #attempt<T>(settings: Settings, work: () => T): T | undefined {
    try {
      return this.#stopped ? undefined : work();
    } catch (error) {
      this.stop(settings, toError(error).message, error);
      return undefined;
    }
  }

  #outputFor(settings: Settings, link: CapturedLink, name: () => string): Output | undefined {
    if (this.#shared) return this.#shared;
    const { place, isFolder } = settings;
    if (!this.#charge(settings, isFolder ? RESERVED.folder : RESERVED.file)) return undefined;
    const file = new CaptureFile(isFolder ? join(place, fileName(name(), link.id)) : place);
    const offset = wallTime() - now();
    const output = { file, writer: new PcapngWriter(), clock: () => offset + now(), sessions: 0, lost: false };
    if (isFolder) return output;
    if (file.path !== place) warn(escapeText(`capture: ${place} exists, so this capture is in ${file.path}`));
    return (this.#shared = output);
  }

  #write(settings: Settings, output: Output, blocks: Uint8Array[]): void {
    if (blocks.length === 0 || output.lost) return;
    const bytes = blocks.length === 1 ? blocks[0] : concat(blocks);
    if (!this.#charge(settings, bytes.length)) return;
    const before = now();
    output.lost = !output.file.append(bytes);
    if (output.lost) tell(settings, output.file.path, 'The file was moved, deleted or changed');
    else this.#judgeSpeed(settings, before, now() - before);
  }

  #charge(settings: Settings, bytes: number): boolean {
    this.#bytes += bytes;
    if (this.#bytes > settings.maxBytes)
      this.stop(settings, `It would grow beyond ${settings.maxBytes} bytes; maxBytes sets this limit`);
    return !this.#stopped;
  }

  #judgeSpeed(settings: Settings, at: number, ms: number): void {
    if (ms <= SLOW.writeMs) return;
    if (at - this.#slow.since > SLOW.periodMs) this.#slow = { since: at, ms: 0 };
    this.#slow.ms += ms;
    if (this.#slow.ms >= SLOW.totalMs)
      this.stop(settings, `The disk has held the process up for ${Math.round(this.#slow.ms)} ms; use a faster one`);
  }

  #noteUse(): void {
    if (destinations.get(this.#key) !== this) return;
    idle.delete(this.#key);
    if (this.#inUse.size === 0) idle.add(this.#key);
    for (const oldest of idle) {
      if (idle.size <= MAX_IDLE) break;
      idle.delete(oldest);
      destinations.delete(oldest);
    }
  }
}

/** `name` may be the peer's choice, so only its plainest characters are kept, and it is neither first nor last. */
function fileName(name: string, id: number): string {
  const time = new Date(wallTime()).toISOString().replace(/[-:]|\.\d+/g, '');
  return `${time}-${name.slice(0, 100).replace(/[^\w.-]+|\.{2,}/g, '_')}-${id}.pcapng`;
}

function tell({ onError }: Settings, path: string, problem: string, cause?: unknown): void {
  const message = escapeText(`The capture in ${path} has stopped, and the sessions go on. ${problem}`);
  try {
    onError(new RxwireError('CAPTURE_STOPPED', message, cause === undefined ? undefined : { cause }));
  } catch (error) {
    printError(error);
  }
}
