import type { Channel } from '../contracts/channel';
import type { SessionEvent, SessionSignal } from '../contracts/events';
import { once } from '../support/once';
import { Stage } from './stage';
import { sizeOf } from '../queues/write-queue';

export type AnyEvent = SessionEvent<unknown, unknown>;

/**
 * The place beneath a filter in a live chain, or the chain's top. It gives that filter one channel for good,
 * whatever comes and goes beneath it.
 */
export class Joint {
  readonly stage: Stage<unknown, unknown, unknown, unknown>;
  /** The events that happen once, and have. */
  readonly seen = new Set<string>();
  #gates = 0;
  #gated: { message: unknown; release: () => void }[] = [];

  constructor(channel: Channel<unknown>, next: (event: AnyEvent) => void) {
    const stage = (this.stage = new Stage(channel, { next }));
    stage.start(() => ({
      message: (message) => stage.emit(message),
      write: (message) => {
        if (this.#gates === 0) stage.write(message);
        else this.#gated.push({ message, release: stage.retain(sizeOf(message)) });
      },
    }));
  }

  receive(event: AnyEvent): void {
    if (event.type === 'messageReceived') this.stage.receiveMessage(event);
    else if (!this.seen.has(event.type)) {
      if (event.type === 'created' || event.type === 'opened') this.seen.add(event.type);
      this.stage.receiveSignal(event);
    }
  }

  /** Queues input to go up after the work in progress, and ahead of any that comes later. */
  preload(messages: unknown[], events: (AnyEvent | SessionSignal)[]): void {
    const release = this.stage.holdReads();
    for (const message of messages) this.stage.emit(message);
    for (const event of events) {
      this.stage.core.counters.messagesRead -= Number(event.type === 'messageReceived');
      if (event.type === 'messageReceived') this.stage.emit(event.message);
      else this.stage.signal(event);
    }
    release();
  }

  /** Keeps writes back until the returned function is called. */
  gateWrites(): () => void {
    this.#gates++;
    return once(() => {
      if (--this.#gates > 0) return;
      for (const { message, release } of this.#gated.splice(0)) {
        try {
          this.stage.write(message);
        } catch (error) {
          this.stage.fault(error);
        }
        release();
      }
    });
  }
}
