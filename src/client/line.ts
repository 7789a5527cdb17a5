import type { Channel } from '../contracts/channel';
import { RxwireError } from '../errors';
import { atomically, factsOf, readingTimeOf } from '../session/control';
import { now } from '../support/clock';
import { LinkedMap } from '../support/linked-map';
import { after, type Timer } from '../support/time';
import { IdMatcher, OrderMatcher, type ReplyMatcher } from './reply-matcher';
import type { ClientOptions } from './types';

/** Beyond this many, or `maxInFlight` if that is more, a late reply that only its request could tell is not known. */
const MAX_ABANDONED = 1024;

/** A request, or a message that has no reply. */
export interface Call<In, Out> {
  readonly message: Out;
  readonly resend: boolean;
  readonly timeoutMs: number;
  readonly hasReply: boolean;
  readonly isReply: ((message: In) => boolean) | undefined;
  /** Starts its time again. */
  restart(): void;
  /** The first call counts. */
  settle(outcome: { reply?: In } | { error: unknown }): void;
}

interface Sent {
  readonly at: number;
  readonly readingTime: number;
}

/** A reply that the peer owes to a request that has been given up. */
interface Debt {
  /** What may not be sent until it is settled. */
  blocks: 'nothing' | 'ordered' | 'all';
  timer: Timer | undefined;
}

/** What a client has on one link: the calls that it has sent, and the replies that are owed. */
export class Line<In, Out> {
  readonly channel: Channel<Out>;
  readonly handshakeQueue = new LinkedMap<Call<In, Out>>();
  /** Sent, and still waited for. */
  readonly inFlight = new Map<Call<In, Out>, Sent>();
  ready: boolean;
  /** Whether a request has been given up waiting for its peer, and nothing has come since. */
  silent = false;
  readonly #options: ClientOptions<In, Out>;
  readonly #maxInFlight: number;
  readonly #matcher: ReplyMatcher<In, Out, Call<In, Out>>;
  readonly #onChange: () => void;
  /** The requests that tell their own replies, as they were sent. Those that have been given up are `#abandoned` too. */
  readonly #asking = new Set<Call<In, Out>>();
  readonly #abandoned = new Set<Call<In, Out>>();
  readonly #debts = new Map<Call<In, Out>, Debt>();
  /** How many debts block what. */
  readonly #blocks = { ordered: 0, all: 0 };
  #requests = 0;
  /** The messages with no reply that wait for the next flush, while an earlier one is being waited for. */
  #unflushed: Call<In, Out>[] | undefined;

  constructor(channel: Channel<Out>, options: ClientOptions<In, Out>, onChange: () => void) {
    const { byId, afterTimeout = 'wait', handshake } = options;
    // By order, a silent unit would hand its successor's reply to the wrong request before any timeout.
    const { maxInFlight = afterTimeout === 'forget' && !byId ? 1 : 1024 } = options;
    this.channel = channel;
    this.ready = !handshake;
    this.#options = options;
    this.#maxInFlight = maxInFlight;
    this.#matcher = byId ? new IdMatcher(byId, maxInFlight, afterTimeout !== 'wait') : new OrderMatcher(maxInFlight);
    this.#onChange = onChange;
  }

  get awaitsReply(): boolean {
    return this.#requests > 0 || this.#blocks.all + this.#blocks.ordered > 0;
  }

  /** Whether requests are asked one after another, each with the whole of its time. */
  get isBus(): boolean {
    return this.#options.afterTimeout === 'forget' && !this.#options.byId;
  }

  /** Whether a request that has not been sent is only waiting for its turn on a bus. */
  get takesTurns(): boolean {
    return this.isBus && this.awaitsReply && !factsOf(this.channel).reader.held;
  }

  /** Whether it can send, and needs nothing of its peer. */
  get onlySends(): boolean {
    return this.ready && !this.awaitsReply && this.channel.state === 'open' && factsOf(this.channel).accepting;
  }

  /** Whether a reply may still come to a request that has been given up. */
  get owed(): boolean {
    return this.#matcher.size + this.#asking.size > this.#requests;
  }

  /** Whether a message that is lost here would shift the replies behind it. */
  get dependsOnOrder(): boolean {
    return !this.#options.byId && this.#matcher.size > (this.isBus ? 1 : 0);
  }

  /** Why `call` can't be sent now, if it can't. */
  obstacle({ hasReply, isReply }: Call<In, Out>): string | undefined {
    const { channel } = this;
    const { input, held } = factsOf(channel).reader;
    if (channel.state !== 'open' || (hasReply && input !== 'open')) return 'the link is closing';
    // While we hold reads the owed reply can't come, and what ends that hold may be waiting for this message.
    const blocks = (hasReply || !held ? this.#blocks.all : 0) + (hasReply && !isReply ? this.#blocks.ordered : 0);
    if (blocks > 0) return 'the peer owes the reply to an earlier request; see afterTimeout';
    if (hasReply && (this.#requests >= this.#maxInFlight || (!isReply && this.#matcher.full)))
      return 'too many requests are unanswered; see maxInFlight';
    return channel.writable ? undefined : 'the peer is not reading';
  }

  /** For how long, of the time since `call` was sent, we have not been reading. */
  heldMs(call: Call<In, Out>): number {
    const sent = this.inFlight.get(call);
    return sent ? Math.round(now() - sent.at - (this.#readingTime - sent.readingTime)) : 0;
  }

  send(call: Call<In, Out>): void {
    const write = (message: Out) => void this.channel.write(message);
    atomically(() => {
      if (call.hasReply && !call.isReply) this.#matcher.send(call, call.message, write);
      else write(call.message);
      this.inFlight.set(call, { at: now(), readingTime: this.#readingTime });
      if (this.isBus) call.restart();
      if (call.isReply) this.#asking.add(call);
      if (call.hasReply) this.#requests++;
      else if (this.#unflushed) this.#unflushed.push(call);
      else this.#settleWhenFlushed([call]);
    });
  }

  /** Gives `message` to the request that it answers. `'late'` if that has been given up; undefined if there is none. */
  match(message: In): 'answered' | 'late' | undefined {
    this.silent = false;
    let call: Call<In, Out> | null | undefined = findAsker(this.#asking, message);
    if (!call && this.#options.isNotification?.(message)) return undefined;
    call ??= this.#matcher.take(message);
    if (!call) return call === null ? 'late' : undefined;
    const late = !this.inFlight.has(call);
    if (late) this.#forgive(call);
    else call.settle({ reply: message });
    return late ? 'late' : 'answered';
  }

  /** `call` has ended. If it was sent and is `unanswered`, its reply is owed. */
  remove(call: Call<In, Out>, unanswered: 'timeout' | 'cancelled' | undefined): void {
    const sent = this.inFlight.get(call);
    this.inFlight.delete(call);
    if (!unanswered) this.#asking.delete(call);
    if (!sent || !call.hasReply) return;
    this.#requests--;
    if (unanswered) this.#owe(call, sent, unanswered === 'timeout');
  }

  /** Gives the link up if every place is taken by a request that nobody waits for. */
  checkPlaces(): void {
    if (!this.#matcher.full || this.#requests > 0 || this.#options.afterTimeout) return;
    const problem = `The peer still owes replies to ${this.#matcher.size} requests that were given up`;
    this.channel.abort(new RxwireError('REQUEST_TIMEOUT', problem));
  }

  dispose(): void {
    for (const { timer } of this.#debts.values()) timer?.cancel();
  }

  get #readingTime(): number {
    return readingTimeOf(factsOf(this.channel).reader);
  }

  #owe(call: Call<In, Out>, sent: Sent, timedOut: boolean): void {
    const { afterTimeout = 'wait', byId } = this.#options;
    const debt: Debt = { blocks: 'nothing', timer: undefined };
    if (call.isReply) this.#abandoned.add(call);
    else this.#matcher.giveUp(call);
    const [oldest] = this.#abandoned;
    if (this.#abandoned.size > Math.max(this.#maxInFlight, MAX_ABANDONED)) this.#forgive(oldest);
    if (byId && afterTimeout === 'wait') return;
    this.#debts.set(call, debt);

    const block = () => {
      if (debt.blocks !== 'nothing' || (byId && afterTimeout !== 'abort')) return;
      debt.blocks = call.isReply && afterTimeout !== 'abort' ? 'ordered' : 'all';
      this.#blocks[debt.blocks]++;
    };
    // The request may have been cancelled, have spent its time waiting to be sent, or we may not have been reading.
    const check = () => {
      const leftMs = sent.readingTime + call.timeoutMs - this.#readingTime;
      if (leftMs > 0) debt.timer = after(Math.max(leftMs, debt.timer ? call.timeoutMs / 8 : 0), check);
      else if (afterTimeout === 'wait') block();
      else if (afterTimeout === 'abort') {
        const problem = `No reply came in ${call.timeoutMs} ms, and afterTimeout is 'abort'`;
        this.channel.abort(new RxwireError('REQUEST_TIMEOUT', problem));
      } else {
        this.#matcher.forget(call);
        this.#forgive(call);
        this.#onChange();
      }
    };
    if (timedOut) block();
    if (!timedOut || afterTimeout !== 'wait') check();
  }

  #forgive(call: Call<In, Out>): void {
    const debt = this.#debts.get(call);
    this.#asking.delete(call);
    this.#abandoned.delete(call);
    this.#debts.delete(call);
    debt?.timer?.cancel();
    if (debt && debt.blocks !== 'nothing') this.#blocks[debt.blocks]--;
  }

  /** One flush is waited for at a time, so that many messages still leave together. */
  #settleWhenFlushed(calls: Call<In, Out>[]): void {
    this.#unflushed = [];
    const complete = () => {
      const later = this.#unflushed ?? [];
      this.#unflushed = undefined;
      if (later.length > 0) this.#settleWhenFlushed(later);
      for (const call of calls) call.settle({});
    };
    // If the link fails, the client ends its calls.
    this.channel.flushed().subscribe({ complete, error: () => undefined });
  }
}

/** A test that throws fails its own request. */
function findAsker<In, Out>(calls: Set<Call<In, Out>>, message: In): Call<In, Out> | undefined {
  for (const call of calls) {
    try {
      if (call.isReply?.(message)) return call;
    } catch (error) {
      call.settle({ error });
    }
  }
  return undefined;
}
