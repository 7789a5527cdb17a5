import { isData } from '../bytes/data';
import type { SessionSignal } from '../contracts/events';
import { codeOf } from '../errors';
import { survey } from '../pipeline/explain';
import { layersOf, tap, type Sighting } from '../pipeline/tap';
import { factsOf } from '../session/control';
import { now, wallTime } from '../support/clock';
import { Fifo, itemsOf } from '../support/fifo';
import { identityOf, sourceOf, type Attached } from './attached';
import { CaptureBuffer } from './capture-buffer';
import type { Close, Frame, Marble, Shown, Snapshot } from './model';
import type { Ration } from './ration';
import { REDACTED, type Redaction } from './redaction';
import { HIDDEN, oneLine, shownOf, weightOf } from './shown';

const MAX_MARBLES = 1000;
const MAX_MARBLE_WEIGHT = 1024 * 1024;
/** For each place and kind of passage: in one period of the ration, and in a burst. */
const MARBLES_A_PERIOD = 4;
const MARBLES_A_BURST = 50;

export interface RecordingSettings {
  readonly redaction: Redaction;
  readonly ration: Ration;
  readonly maxCaptureBytes: number;
  /** It has kept something more. */
  grew(recording: Recording): void;
}

interface Traffic {
  total: number;
  skipped: number;
  period: number;
  /** How many marbles it may still have. */
  left: number;
}

type Place = { readonly number: number } & Record<Sighting['passage'], Traffic>;

/** What has passed each stage of one session: the newest of it as marbles, and its bytes as a capture. */
export class Recording {
  readonly id: number;
  /** How many pages show it. */
  viewers = 0;
  close: Close | undefined;
  #capture: CaptureBuffer;
  readonly #settings: RecordingSettings;
  readonly #source: string;
  readonly #places = new WeakMap<object, Place>();
  readonly #marbles = new Fifo<Marble>();
  readonly #clockOffset = wallTime() - now();
  /** The session; or once that has closed, the last that was seen of it. */
  #subject: Attached | Snapshot;
  #untap: (() => void) | undefined;
  /** How many tunnels lie beneath the bytes that are captured. */
  #wire: number;
  #placeCount = 0;
  #marbleCount = 0;
  #marbleWeight = 0;

  constructor(session: Attached, settings: RecordingSettings) {
    const layers = layersOf(session.channel);
    const { bytesRead, bytesWritten, queuedBytes } = factsOf(layers[layers.length - 1]).totals;
    const isNew = bytesRead + bytesWritten + queuedBytes === 0;
    this.id = session.channel.id;
    this.#subject = session;
    this.#source = sourceOf(session);
    this.#settings = settings;
    this.#wire = layers.length - 1;
    this.#capture = new CaptureBuffer(session.channel, settings.maxCaptureBytes, isNew ? this.#clock() : undefined);
    this.#untap = tap(session.channel, (sighting) => this.#see(sighting, session));
  }

  /** About how much memory it takes. */
  get weight(): number {
    return this.#marbleWeight + this.#capture.weight;
  }

  /** With the marbles after number `after`. */
  frame(after: number): Required<Frame>['recorded'] {
    this.#noteOutputEnd();
    const { bytes, fromStart } = this.#capture;
    return {
      snapshot: this.#snapshot(),
      marbles: after < this.#marbleCount ? itemsOf(this.#marbles).filter(({ number }) => number > after) : [],
      capture: { bytes, fromStart, redacted: this.#settings.redaction.active },
    };
  }

  /** The capture, as pcapng. */
  toFile(): Uint8Array {
    this.#noteOutputEnd();
    return this.#capture.toFile();
  }

  /** Call the moment that the session closes, while it still has its stages. Its last events come after that. */
  closed(session: Attached, close: Close): void {
    const { broke, initiator } = factsOf(session.channel).life.outcome ?? {};
    const [first, second] = initiator === 'remote' ? (['in', 'out'] as const) : (['out', 'in'] as const);
    this.#subject = this.#snapshot();
    this.#capture.end(this.#clock(), first, broke ? 'reset' : 'end');
    this.#capture.end(this.#clock(), second, 'end');
    queueMicrotask(() => {
      this.close = close;
      this.stop();
    });
  }

  stop(): void {
    this.#untap?.();
    this.#untap = undefined;
  }

  /** The wall clock as it was at the start, carried on in whole milliseconds by a clock that never steps. */
  #clock(): number {
    return Math.round(this.#clockOffset + now());
  }

  /** No event tells of our half-close, so it is looked for before any input is captured, and whenever a page asks. */
  #noteOutputEnd(): void {
    if (!('channel' in this.#subject)) return;
    const layer = layersOf(this.#subject.channel).at(this.#wire);
    if (!layer || layer.state === 'closed') return;
    const { accepting, life } = factsOf(layer);
    // An end that answers the peer's close comes after that, in `closed`.
    if (!accepting && life.outcome?.initiator !== 'remote') this.#capture.end(this.#clock(), 'out', 'end');
  }

  #snapshot(): Snapshot {
    const session = this.#subject;
    if (!('channel' in session)) return session;
    const { explanation, places } = survey(session.channel);
    const { state, ageMs, bytesRead, bytesWritten } = explanation;
    const stages = explanation.stages.map((stage, index) => {
      const { number, write } = this.#placeOf(places[index]);
      const note = stage.note && this.#remark(stage.note, stage.name);
      return { ...stage, name: oneLine(stage.name, 100), note, place: number, writes: write.total };
    });
    const holds = explanation.holds.slice(0, 20).map((hold) => ({
      ...hold,
      owner: oneLine(hold.owner, 100),
      through: hold.through.map((name) => oneLine(name, 100)),
    }));
    return { ...identityOf(session), state, ageMs, bytesRead, bytesWritten, stages, holds };
  }

  #see(sighting: Sighting, { channel }: Attached): void {
    const { ration, maxCaptureBytes } = this.#settings;
    const { wire, passage, value } = sighting;
    // What a tunnel carries is worth more than the ciphertext around it.
    if (wire !== undefined && wire > this.#wire) {
      this.#wire = wire;
      this.#capture = new CaptureBuffer(channel, maxCaptureBytes, this.#clock());
    }
    const isWire = wire === this.#wire;
    const type = isWire && passage === 'signal' && (value as SessionSignal).type;
    if (type === 'inputClosed' || (isWire && passage === 'message')) this.#noteOutputEnd();
    if (type === 'opened') this.#capture.describe(channel);
    if (type === 'inputClosed') this.#capture.end(this.#clock(), 'in', 'end');
    // The hook is asked once, so the capture never has what the marble hides.
    let captured: { kept: unknown } | undefined;
    if (isWire && passage !== 'signal' && isData(value)) {
      captured = { kept: this.#redacted(sighting) };
      this.#capture.add(this.#clock(), passage === 'write' ? 'out' : 'in', value, captured.kept);
    }
    const place = this.#placeOf(sighting.place);
    if (this.#admits(place[passage])) ration.charge(() => this.#addMarble(sighting, place, captured));
    else if (!captured) return;
    this.#settings.grew(this);
  }

  #redacted({ name, passage, value }: Sighting): unknown {
    const kind = passage === 'write' ? 'written' : 'received';
    return this.#settings.redaction.apply(value, { source: this.#source, session: this.id, stage: name, kind });
  }

  #addMarble(sighting: Sighting, place: Place, captured: { kept: unknown } | undefined): void {
    const { name, passage, value } = sighting;
    const shownMessage = () => {
      const kept = captured ? captured.kept : this.#redacted(sighting);
      return kept === REDACTED ? HIDDEN : shownOf(kept);
    };
    this.#keep({
      number: ++this.#marbleCount,
      at: this.#clock(),
      place: place.number,
      stage: oneLine(name, 100),
      direction: passage === 'write' ? 'down' : 'up',
      skipped: place[passage].skipped,
      shown: passage === 'signal' ? this.#shownSignal(value as SessionSignal, name) : shownMessage(),
    });
    place[passage].skipped = 0;
  }

  /** Counts one passage, and says whether it gets a marble. */
  #admits(traffic: Traffic): boolean {
    const { period, spent } = this.#settings.ration;
    traffic.left = Math.min(traffic.left + (period - traffic.period) * MARBLES_A_PERIOD, MARBLES_A_BURST);
    traffic.period = period;
    traffic.total++;
    const admitted = !spent && traffic.left > 0;
    if (admitted) traffic.left--;
    else traffic.skipped++;
    return admitted;
  }

  #keep(marble: Marble): void {
    this.#marbles.push(marble);
    this.#marbleWeight += weightOf(marble.shown);
    while (this.#marbles.length > MAX_MARBLES || this.#marbleWeight > MAX_MARBLE_WEIGHT)
      this.#marbleWeight -= weightOf(this.#marbles.shift().shown);
  }

  /** Of a signal's fields, only the numbers and flags are sure to be nobody's secret. */
  #shownSignal(signal: SessionSignal, stage: string): Shown {
    const fields = Object.entries(Object.getOwnPropertyDescriptors(signal)).flatMap(([key, descriptor]) => {
      const value: unknown = descriptor.value;
      const line = (text: string) => [`${oneLine(key, 40)}: ${text}`];
      if (typeof value === 'number' || typeof value === 'boolean') return line(String(value));
      if (typeof value === 'string' && key !== 'type')
        return line(key === 'initiator' || key === 'status' ? oneLine(value) : this.#remark(value, stage));
      if (key !== 'error' || !value) return [];
      const code = codeOf(value);
      const message = this.#remark((value as Error).message, stage);
      return line(typeof code === 'string' ? `${oneLine(code, 60)}: ${message}` : message);
    });
    const failed = 'error' in signal;
    return { form: 'signal', type: oneLine(signal.type, 40), failed, text: fields.slice(0, 10).join('\n') };
  }

  #remark(text: string, stage: string): string {
    return this.#settings.redaction.remark(text, { source: this.#source, session: this.id, stage });
  }

  #placeOf(key: object): Place {
    let place = this.#places.get(key);
    if (!place) {
      const traffic = () => ({ total: 0, skipped: 0, period: 0, left: MARBLES_A_BURST });
      place = { number: this.#placeCount++, message: traffic(), write: traffic(), signal: traffic() };
      this.#places.set(key, place);
    }
    return place;
  }
}
