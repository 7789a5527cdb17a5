import { Subscription } from 'rxjs';
import { OBJECT, checkValue, required } from '../support/options';
import type { Channel } from '../contracts/channel';
import { defineFilter } from '../pipeline/define-filter';
import type { Filter, Session, SessionEvent, SessionSignals } from '../contracts/events';
import { link } from '../support/link';
import { coreOf } from '../session/port';

type Closed = SessionSignals['closed'];

/** A half-close would pass for the proper end of the data, so a link that broke is passed on as a reset. */
function passOnFailure(channel: Channel<never> | undefined, closed: Closed | undefined): void {
  if (!channel) return;
  if (closed?.error && closed.initiator === 'remote' && channel.transport.halfClose)
    coreOf(channel).closer.resets = true;
  channel.close(closed?.error);
}

/** One of the two sessions of a bridge. */
class Side<In, Out> {
  channel: Channel<Out> | undefined = undefined;
  open = false;
  #releaseReads: (() => void) | undefined;
  #releaseClose: (() => void) | undefined;
  #inputClosed = false;

  /** Carries `event` of this side over to `other`. */
  carry(event: SessionEvent<In, Out>, other: Side<Out, In>): void {
    if (event.type === 'messageReceived') other.channel?.write(event.message);
    else if (event.type === 'created') this.channel = event.channel;
    else if (event.type === 'opened') this.open = true;
    else if (event.type === 'inputClosed') {
      this.#inputClosed = true;
      if (!event.channel.transport.halfClose) other.channel?.close();
      else {
        if (!other.#inputClosed) this.#releaseClose = event.channel.hold('close');
        other.channel?.end();
      }
      other.#releaseClose?.();
    }
    this.#pace(other);
    other.#pace(this);
  }

  release(): void {
    this.#releaseReads?.();
    this.#releaseClose?.();
    this.channel = undefined;
  }

  /** Reads only while the other side can take more. */
  #pace(other: Side<Out, In>): void {
    if (!other.open || !other.channel?.writable) this.#releaseReads ??= this.channel?.hold('reads');
    else {
      const release = this.#releaseReads;
      this.#releaseReads = undefined;
      release?.();
    }
  }
}

/**
 * Joins a session to another, both ways, with backpressure and half-close carried across. `other` is subscribed
 * to when this session opens. When either closes, so does the other, with the same error.
 *
 * @example
 * ```ts
 * acceptTcp({ port: 8000 }).pipe(serve((client) => client.pipe(bridge(connectTcp({ port: 7000 }))))).subscribe();
 * ```
 */
export function bridge<In, Out>(other: Session<NoInfer<Out>, NoInfer<In>>): Filter<In, Out> {
  checkValue('bridge', 'other', other, required(OBJECT));
  return defineFilter<In, Out>((context) => {
    const { channel } = context;
    const near = new Side<In, Out>();
    let far = new Side<Out, In>();
    const farLifetime = new Subscription();
    let farError: Error | undefined;
    let farClosed: Closed | undefined;
    let joined = false;
    near.channel = channel;
    // Each side reads at the pace of the other's writes. Stopping for its own too could deadlock a full-duplex pair.
    coreOf(channel).readWhileUnwritable();

    const fromFar = (event: SessionEvent<Out, In>) => {
      if (event.type === 'created') {
        coreOf(event.channel).onFault ??= coreOf(channel).onFault;
        coreOf(event.channel).readWhileUnwritable();
      }
      try {
        far.carry(event, near);
      } catch (error) {
        context.fault(error);
      }
      if (event.type !== 'closed') return;
      if (far.open) [farError, farClosed] = [event.error, event];
      far.release();
      far = new Side();
    };
    const join = () => {
      joined = near.open = true;
      const error = (thrown: unknown) => {
        if (thrown === farError) passOnFailure(channel, farClosed);
        else context.fault(thrown);
      };
      const complete = () => passOnFailure(channel, farClosed);
      link(other, { next: fromFar, error, complete }, farLifetime);
    };

    return {
      event(event) {
        if (!joined && event.type !== 'created' && channel.state === 'open') join();
        if (event.type === 'closed' && event.error) passOnFailure(far.channel, event);
        else near.carry(event, far);
      },
      closing() {
        near.release();
      },
      dispose() {
        farLifetime.unsubscribe();
        near.release();
        far.release();
      },
    };
  });
}
