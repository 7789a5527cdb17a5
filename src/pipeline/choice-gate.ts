import { sizeOf } from '../bytes/size-of';
import type { SessionCore } from '../session/core';
import type { Member } from './member';
import type { Hooks } from './stage';

/** Keeps the writes and the end of output from above `detectProtocol`, until there is a pipeline to take them. */
export class ChoiceGate {
  readonly #session: SessionCore;
  readonly #throttles: boolean;
  readonly #chooseOtherwise: (() => void) | undefined;
  readonly #kept: { message: unknown; release: () => void }[] = [];
  #stage: Member | undefined;
  #isOpen = false;
  #onFinished: (() => void) | undefined;

  constructor(session: SessionCore, chooseOtherwise: (() => void) | undefined) {
    this.#session = session;
    this.#chooseOtherwise = chooseOtherwise;
    // The writes that wait here can leave only once the peer has been read.
    this.#throttles = session.throttles;
    session.throttles = false;
    session.unthrottle();
  }

  hooksFor(stage: Member): Hooks {
    this.#stage = stage;
    return {
      writeTakes: 'as beneath',
      write: (message) => {
        if (this.#isOpen) stage.write(message);
        else this.#kept.push({ message, release: stage.retain(sizeOf(message)) });
      },
      closing: () => this.#giveUp(),
      finishOnUnsubscribe: true,
      finish: (done) => {
        if (this.#isOpen) done();
        else {
          this.#onFinished = done;
          if (stage.muted || stage.channel.state === 'closing') this.#giveUp();
        }
      },
    };
  }

  open(startPipeline: () => void): void {
    if (this.#isOpen) return;
    this.#session.throttles = this.#throttles;
    startPipeline();
    const stage = this.#stage;
    this.#isOpen = true;
    if (!stage) return;
    for (const { message, release } of this.#kept.splice(0)) {
      stage.guard(() => stage.write(message));
      release();
    }
    this.#finish();
  }

  /** No input will decide it any more. */
  #giveUp(): void {
    if (this.#isOpen) return;
    if (this.#kept.length === 0) this.#finish();
    else if (this.#chooseOtherwise) this.#chooseOtherwise();
    else this.#session.life.abort();
  }

  #finish(): void {
    const done = this.#onFinished;
    this.#onFinished = undefined;
    done?.();
  }
}
