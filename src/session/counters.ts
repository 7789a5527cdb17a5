import type { Stats, Traffic } from '../contracts/stats';
import { clockInUse, wallTime } from '../support/clock';

/** What is known of one session, or of several together, at one moment. */
export type Totals = Omit<Stats, 'throughput' | 'createdAt'>;

const WINDOW_MS = 1000;

interface Sample extends Traffic {
  readonly at: number;
}

/** The live counters of one session. Everything else is worked out when somebody asks. */
export class Counters {
  /** `now`, but cheaper, for the stamps on each read and write. */
  clock = clockInUse();
  bytesRead = 0;
  bytesWritten = 0;
  messagesWritten = 0;
  droppedMessages = 0;
  /** Received messages that a handler at the top has taken, and not passed on. */
  keptMessages = 0;
  /** Messages that wait above the write queue, such as in a gateway's streams. */
  waitingMessages = 0;
  idleCounts: Partial<Stats['idleCounts']> | undefined;
  readonly startedAt = this.clock();
  /** When bytes last moved, or else when the session began. */
  readAt = this.startedAt;
  writtenAt = this.startedAt;
  /** The same on the wall clock: undefined until then, and 0 until somebody asks. */
  #lastReadAt: number | undefined;
  #lastWriteAt: number | undefined;
  readonly createdAt = wallTime();
  #older: Sample | undefined;
  #newer: Sample | undefined;

  get lastReadAt(): number | undefined {
    return this.#lastReadAt === 0 ? (this.#lastReadAt = this.onWallClock(this.readAt)) : this.#lastReadAt;
  }

  get lastWriteAt(): number | undefined {
    return this.#lastWriteAt === 0 ? (this.#lastWriteAt = this.onWallClock(this.writtenAt)) : this.#lastWriteAt;
  }

  read(): void {
    this.readAt = this.clock();
    this.#lastReadAt = 0;
  }

  written(): void {
    this.writtenAt = this.clock();
    this.#lastWriteAt = 0;
  }

  onWallClock(time: number): number {
    return wallTime() - Math.floor(this.clock() - time);
  }

  /** Makes {@link Stats} of totals, by remembering earlier ones. */
  snapshot(totals: Totals): Stats {
    const at = this.clock();
    if (at - (this.#newer?.at ?? this.startedAt) >= WINDOW_MS) {
      this.#older = this.#newer;
      this.#newer = { ...totals, at };
    }
    const seconds = Math.max(at - (this.#older?.at ?? this.startedAt), 1) / 1000;
    const rate = (name: keyof Traffic) => (totals[name] - (this.#older?.[name] ?? 0)) / seconds;
    const throughput = {
      bytesRead: rate('bytesRead'),
      bytesWritten: rate('bytesWritten'),
      messagesRead: rate('messagesRead'),
      messagesWritten: rate('messagesWritten'),
    };
    return { ...totals, throughput, createdAt: this.createdAt };
  }
}
