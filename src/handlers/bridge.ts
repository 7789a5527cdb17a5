import { Subscription } from 'rxjs';
import { isBytes } from '../bytes/data';
import { own } from '../bytes/lent';
import type { Channel } from '../contracts/channel';
import type { Filter, Session, SessionEvent } from '../contracts/events';
import { builtIn } from '../pipeline/define-filter';
import { follow } from '../pipeline/follow';
import { endSession, factsOf, holdAs, readWhileUnwritable, reportTo, writesAsTheyAre } from '../session/control';
import { keep } from '../support/loans';
import { OBJECT, checkValue, required } from '../support/options';

/** Closes `to` as `from` has closed. A half-close would pass for the proper end of data that was cut short. */
function passOnEnd(from: Channel<never> | undefined, to: Channel<never> | undefined): void {
  const { error, broke, initiator } = (from && factsOf(from).life.outcome) ?? {};
  const cutShort = broke === true || (error !== undefined && initiator === 'remote');
  if (to && cutShort && to.transport.halfClose) endSession(to, { error, how: 'reset' });
  to?.close(error);
}

function kept<In, Out>(event: SessionEvent<In, Out>): SessionEvent<In, Out> {
  if (event.type !== 'messageReceived') return event;
  const message: unknown = isBytes(event.message) ? own(event.message) : keep(event.message);
  return { ...event, message: message as In };
}

/** One of the two sessions of a bridge. */
class Side<In, Out> {
  /** As a holder of the other side, which waits for this one. */
  readonly name = 'bridge';
  channel: Channel<Out> | undefined = undefined;
  open = false;
  #releaseReads: (() => void) | undefined;
  #releaseClose: (() => void) | undefined;
  #inputClosed = false;

  get waitsFor(): Channel<Out> | undefined {
    return this.channel;
  }

  /** Carries `event` of this side over to `other`. */
  carry(event: SessionEvent<In, Out>, other: Side<Out, In>): void {
    if (event.type === 'messageReceived') other.#write(event.message);
    else if (event.type === 'created') this.channel = event.channel;
    else if (event.type === 'opened') this.open = true;
    else if (event.type === 'inputClosed') {
      this.#inputClosed = true;
      if (!event.channel.transport.halfClose) other.channel?.close();
      else {
        if (!other.#inputClosed) this.#releaseClose = holdAs(event.channel, 'close', other);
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

  /** A chunk may be only borrowed, which a write queue sees to, and a filter on the way there would not. */
  #write(message: Out): void {
    const { channel } = this;
    channel?.write(isBytes(message) && !writesAsTheyAre(channel) ? (own(message) as Out) : message);
  }

  /** Reads only while the other side can take more. */
  #pace(other: Side<Out, In>): void {
    if (!other.open || !other.channel?.writable)
      this.#releaseReads ??= this.channel && holdAs(this.channel, 'reads', other);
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
  return builtIn<In, Out>('bridge', (context) => {
    const { channel } = context;
    const near = new Side<In, Out>();
    let far = new Side<Out, In>();
    const farLifetime = new Subscription();
    /** The last link of `other` that has opened and closed. */
    let lastFar: Channel<In> | undefined;
    let joined = false;
    /** What an asynchronous stock operator beneath has delivered, in spite of the hold, before `other` was open. */
    const early: SessionEvent<In, Out>[] = [];
    let releaseEarly: (() => void) | undefined;
    near.channel = channel;
    // Each side reads at the pace of the other's writes. Stopping for its own too could deadlock a full-duplex pair.
    readWhileUnwritable(channel);

    const fromFar = (event: SessionEvent<Out, In>) => {
      if (event.type === 'created') {
        reportTo(event.channel, factsOf(channel).reporter);
        readWhileUnwritable(event.channel);
      }
      try {
        far.carry(event, near);
        if (event.type === 'opened') {
          for (const waiting of early.splice(0)) near.carry(waiting, far);
          releaseEarly?.();
          releaseEarly = undefined;
        }
      } catch (error) {
        context.fault(error);
      }
      if (event.type !== 'closed') return;
      if (far.open) lastFar = event.channel;
      far.release();
      far = new Side();
    };
    const join = () => {
      joined = near.open = true;
      const error = (thrown: unknown) => {
        if (lastFar && thrown === factsOf(lastFar).life.outcome?.error) passOnEnd(lastFar, channel);
        else context.fault(thrown);
      };
      const complete = () => passOnEnd(lastFar, channel);
      follow(other, { name: 'bridge', borrows: true, event: fromFar, error, complete }, farLifetime);
    };

    return {
      borrows: true,
      event(event) {
        if (!joined && event.type !== 'created' && channel.state === 'open') join();
        if (event.type === 'closed') passOnEnd(channel, far.channel);
        else if (far.open || (event.type !== 'messageReceived' && event.type !== 'inputClosed')) near.carry(event, far);
        else if (early.push(kept(event)) === 1) releaseEarly = context.hold('close');
      },
      closing() {
        releaseEarly?.();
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
