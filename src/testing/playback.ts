// Plays the peer's part of a recording to a real session. It runs inside virtual time.
import { NEVER, Subscription, asyncScheduler, defer, from, type ObservableInput } from 'rxjs';
import { toBytes, type Data } from '../bytes/data';
import { otherSide } from '../capture/pcapng-format';
import type { Recording, Step } from '../capture/recording';
import type { Channel } from '../contracts/channel';
import type { Session } from '../contracts/events';
import type { Limits } from '../contracts/session-options';
import { RxwireError, codeOf } from '../errors';
import { AcceptedSession } from '../session/accepted';
import { endSession, factsOf, whenClosed } from '../session/control';
import { wallTime } from '../support/clock';
import { isPromiseLike } from '../support/promise-like';
import { textOf } from './literals';
import { ManualTransport } from './manual-transport';
import { isEvent } from './marble-session';
import { unlent } from './unlent';

export interface Played {
  readonly written: Uint8Array[];
  /** The messages or plain values at the top of the pipeline. */
  readonly values: unknown[];
  /** What the session failed with while the recording ran. */
  readonly error: Error | undefined;
  /** Whether that is the recorded reset. */
  readonly wasReset: boolean;
  /** Any other error of the pipeline. */
  readonly thrown: { error: unknown } | undefined;
}

/** How much longer than in the recording the pipeline may take, for each write and for its end. */
const PATIENCE_MS = 60_000;
/** A source that never ends is cut off when it is this far beyond the recording: in bytes, or in messages. */
const MAX_SURPLUS = 65_536;

export class Playback {
  readonly #recording: Recording;
  readonly #limits: Limits;
  readonly #transport: ManualTransport<Data, Data>;
  readonly #reset = new RxwireError('ECONNRESET', 'The peer reset the link');
  readonly #subscription = new Subscription();
  readonly #written: Uint8Array[] = [];
  readonly #values: unknown[] = [];
  readonly #total: number;
  #channel!: Channel<Data>;
  /** How much has been written, as `#amountOf` counts. */
  #amount = 0;
  #pipeline: 'running' | 'awaited' | 'done' = 'running';
  #thrown: Played['thrown'];
  #isOver = false;
  #onChange: (() => void) | undefined;

  constructor(recording: Recording, limits: Limits) {
    const { side, framing, steps } = recording;
    this.#recording = recording;
    this.#limits = limits;
    this.#total = steps.reduce(
      (sum, step) => sum + (step.from === side && step.type === 'data' ? this.#amountOf(step.bytes) : 0),
      0,
    );
    this.#transport = new ManualTransport<Data, Data>(
      (task) => asyncScheduler.schedule(task),
      (data) => this.#take(data),
      framing,
    );
    Object.assign(this.#transport, {
      localAddress: recording[side],
      remoteAddress: recording[otherSide(side)],
      serviceAddress: recording.server,
    });
  }

  async play(pipeline: (session: Session<Data>) => ObservableInput<unknown>): Promise<Played> {
    // So `Date` tells the time of the capture.
    await sleep(this.#recording.startedAt);
    this.#start(pipeline);
    await this.#playSteps();
    const { error } = factsOf(this.#channel).life.outcome ?? {};
    this.#isOver = true;
    // What the pipeline still has, such as a last batch, comes out as it would at a shutdown.
    endSession(this.#channel);
    await this.#until(() => this.#pipeline === 'done');
    if (this.#pipeline === 'awaited')
      this.#thrown = {
        error: new Error(`The pipeline's promise is still pending, ${PATIENCE_MS} ms after the end of the capture`),
      };
    this.#subscription.unsubscribe();
    this.#channel.abort();
    return {
      written: this.#written,
      values: this.#values,
      error,
      wasReset: error === this.#reset,
      thrown: this.#thrown,
    };
  }

  #start(pipeline: (session: Session<Data>) => ObservableInput<unknown>): void {
    const dialled = this.#recording.side === 'client';
    const accepted = new AcceptedSession(this.#transport, {
      limits: this.#limits,
      dialled,
      subscribeTimeoutMs: Infinity,
    });
    const channel = (this.#channel = accepted.channel);
    const done = () => {
      this.#pipeline = 'done';
      this.#onChange?.();
    };
    const next = (value: unknown) => {
      if (!isEvent(value)) this.#values.push(unlent(value));
      else if (value.type === 'messageReceived') this.#values.push(unlent(value.message));
    };
    const error = (thrown: unknown) => {
      const isOurDoing = this.#isOver && codeOf(thrown) === 'CLOSED';
      if (thrown !== factsOf(channel).life.outcome?.error && !isOurDoing) this.#thrown = { error: thrown };
      done();
    };
    whenClosed(channel, () => this.#onChange?.());
    accepted.offer((session) => {
      let dials = 0;
      // A client that dials again gets no answer: the recording is of one connection.
      const result = pipeline(dialled ? defer(() => (dials++ === 0 ? session : NEVER)) : session);
      if (isPromiseLike(result)) this.#pipeline = 'awaited';
      this.#subscription.add(from(result).subscribe({ next, error, complete: done }));
    });
  }

  /**
   * Input comes at its time, but waits for the output that it followed, and what comes after it is then as late. A
   * pipeline that has been waited for in vain may need more input than the recorded one did, and from then on gets it.
   */
  async #playSteps(): Promise<void> {
    const { side, steps } = this.#recording;
    const isClosed = () => this.#channel.state === 'closed';
    const hasCaughtUp = () => this.#amount >= due || isClosed();
    let [start, due, waits] = [wallTime(), 0, true];
    for (const step of steps) {
      if (step.from === side) {
        due += step.type === 'data' ? this.#amountOf(step.bytes) : 0;
        continue;
      }
      await sleep(start + step.at - wallTime());
      if (waits) await this.#until(hasCaughtUp);
      if (isClosed()) return;
      waits &&= hasCaughtUp();
      start = wallTime() - step.at;
      this.#deliver(step);
    }
    // The extra millisecond lets all happen that the last step causes at once.
    await sleep(start + (steps.at(-1)?.at ?? 0) + 1 - wallTime());
    await this.#until(hasCaughtUp);
    if (steps.some((step) => step.from !== side && step.type !== 'data')) await this.#until(isClosed);
  }

  #deliver(step: Step): void {
    const { host } = this.#transport;
    if (step.type === 'data')
      host?.received((step.isText ? textOf(step.bytes) : undefined) ?? new Uint8Array(step.bytes));
    else if (step.type === 'end') host?.inputClosed();
    else host?.closed(this.#reset);
  }

  #take(data: Data): void {
    if (this.#isOver) return;
    const bytes = new Uint8Array(toBytes(data));
    this.#written.push(bytes);
    this.#amount += this.#amountOf(bytes);
    if (this.#amount > this.#total + MAX_SURPLUS) this.#channel.abort();
    this.#onChange?.();
  }

  #amountOf(bytes: Uint8Array): number {
    return this.#recording.framing === 'stream' ? bytes.length : 1;
  }

  /** Resolves when `condition` holds, or patience has run out. */
  #until(condition: () => boolean): Promise<void> | undefined {
    if (condition()) return undefined;
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, PATIENCE_MS);
      this.#onChange = () => {
        if (!condition()) return;
        this.#onChange = undefined;
        clearTimeout(timer);
        resolve();
      };
    });
  }
}

function sleep(ms: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, ms));
}
