import type { Attached } from './attached';
import type { Close } from './model';
import { Ration } from './ration';
import { Recording, type RecordingSettings } from './recording';
import type { Redaction } from './redaction';

/** Of recordings that no page shows: how many are kept, how heavy one may be, and how many begin in 100 ms. */
const MAX_UNVIEWED = 50;
const MAX_UNVIEWED_WEIGHT = 256 * 1024;
const STARTS_A_PERIOD = 5;

/**
 * Which sessions are recorded: those that a page shows; and while any page is open, the newest others from their
 * start, since a handshake that stalls or fails is over before anybody can click on it.
 */
export class Recordings {
  readonly #all = new Map<number, Recording>();
  readonly #settings: RecordingSettings;
  #watched = false;
  #starts = { period: -1, count: 0 };

  constructor(redaction: Redaction, maxCaptureBytes: number) {
    const grew = (recording: Recording) => {
      if (recording.viewers === 0 && recording.weight > MAX_UNVIEWED_WEIGHT) this.#drop(recording);
    };
    this.#settings = { redaction, maxCaptureBytes, ration: new Ration(), grew };
  }

  get(id: number): Recording | undefined {
    return this.#all.get(id);
  }

  /** Says whether any page is open. While none is, no session is tapped, and only those that have closed are kept. */
  watch(watched: boolean): void {
    this.#watched = watched;
    if (watched) this.#settings.ration.start();
    else {
      this.#settings.ration.stop();
      for (const recording of this.#all.values()) if (!recording.close) this.#drop(recording);
    }
  }

  began(session: Attached): void {
    if (!this.#watched) return;
    const { period } = this.#settings.ration;
    if (this.#starts.period !== period) this.#starts = { period, count: 0 };
    if (this.#starts.count++ >= STARTS_A_PERIOD) return;
    this.#start(session);
    this.#trim();
  }

  closed(session: Attached, close: Close): void {
    this.#all.get(close.id)?.closed(session, close);
  }

  /** The recording of a session, which is begun if that is `live` and has none. Call `leave` afterwards. */
  view(id: number, live: Attached | undefined): Recording | undefined {
    const recording = this.#all.get(id) ?? (live && this.#watched ? this.#start(live) : undefined);
    if (recording) recording.viewers++;
    return recording;
  }

  leave(recording: Recording): void {
    recording.viewers--;
    this.#settings.grew(recording);
    this.#trim();
  }

  clear(): void {
    this.watch(false);
    this.#all.clear();
  }

  #start(session: Attached): Recording {
    const recording = new Recording(session, this.#settings);
    this.#all.set(recording.id, recording);
    return recording;
  }

  /** What has ended well is the least likely to be asked for. */
  #trim(): void {
    const unviewed = [...this.#all.values()].filter(({ viewers }) => viewers === 0);
    if (unviewed.length > MAX_UNVIEWED)
      this.#drop(unviewed.find(({ close }) => close?.failed === false) ?? unviewed[0]);
  }

  #drop(recording: Recording): void {
    recording.stop();
    if (this.#all.get(recording.id) === recording) this.#all.delete(recording.id);
  }
}
