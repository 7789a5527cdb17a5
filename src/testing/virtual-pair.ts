import { asyncScheduler } from 'rxjs';
import { toBytes, type Data } from '../bytes/data';
import { spoilsLoans } from '../bytes/lent';
import type { TransportInfo } from '../contracts/channel';
import type { ByteSession } from '../contracts/events';
import { limitsOf, type SessionOptions } from '../contracts/session-options';
import type { Transport, TransportHost } from '../contracts/transport';
import { RxwireError } from '../errors';
import { singleSession } from '../session/accepted';
import { now } from '../support/clock';
import { Fifo } from '../support/fifo';
import { DELAY, checkSomeOptions, integer, rule } from '../support/options';
import { SchedulerTimer } from '../support/time';
import { seededRandom } from './random';

/** How the link of a {@link virtualPair} behaves. Each chance is from 0 to 1, and applies to each piece. */
export interface VirtualPairOptions extends SessionOptions {
  /** The same seed gives the same faults. Default 1. */
  seed?: number;
  /** How long a piece takes. Default 0. */
  delayMs?: number;
  /** Up to this much more, at random. Order is kept. Default 0. */
  jitterMs?: number;
  /** The chance that a piece is cut in two, again and again. */
  split?: number;
  /** The chance that the link stops for `stallMs` (default 1000) before a piece. */
  stall?: number;
  stallMs?: number;
  /** The chance that one bit of a piece is flipped. */
  corrupt?: number;
  /** The chance that the link is reset in place of a piece. */
  reset?: number;
}

const CHANCE = rule('a number from 0 to 1', (value) => typeof value === 'number' && value >= 0 && value <= 1);
const RULES = {
  seed: integer(0),
  delayMs: DELAY,
  jitterMs: DELAY,
  stallMs: DELAY,
  split: CHANCE,
  stall: CHANCE,
  corrupt: CHANCE,
  reset: CHANCE,
};
/** How many bytes can be under way in each direction. */
const WINDOW = 65_536;

/**
 * A client and a server session joined by a byte stream that runs on RxJS's `asyncScheduler`, and so in virtual
 * time inside `TestScheduler.run`. Each can be subscribed to once.
 *
 * @example
 * ```ts
 * const { client, server } = virtualPair({ delayMs: 10, split: 0.5, seed: 7 });
 * server.pipe(lines(), respond((line) => line)).subscribe();
 * expectObservable(client.pipe(lines(), transmit(['a']), messages())).toBe('20ms a');
 * ```
 */
export function virtualPair(options: VirtualPairOptions = {}): { client: ByteSession; server: ByteSession } {
  checkSomeOptions('virtualPair', options, RULES);
  const random = seededRandom(options.seed ?? 1);
  const ends = [new End(options, random, 'client'), new End(options, random, 'server')];
  [ends[0].peer, ends[1].peer] = [ends[1], ends[0]];
  const [client, server] = ends.map((end, i) =>
    singleSession(end, {
      limits: limitsOf('virtualPair', options, i === 1, RULES),
      dialled: i === 0,
      subscribeTimeoutMs: Infinity,
    }),
  );
  return { client, server };
}

type Piece = { at: number } & ({ bytes: Uint8Array } | { signal: 'end' | 'reset' });

/** One end, with what it has sent that has not arrived yet. */
class End implements Transport<Uint8Array, Data> {
  readonly info: TransportInfo = { name: 'virtual', framing: 'stream', halfClose: true };
  readonly localAddress;
  peer!: End;
  readonly #options: VirtualPairOptions;
  readonly #random: () => number;
  readonly #underWay = new Fifo<Piece>();
  readonly #timer = new SchedulerTimer(() => this.#deliver());
  #host: TransportHost<Uint8Array> | undefined;
  #bytesUnderWay = 0;
  #lastAt = 0;
  #done: (() => void) | undefined;
  #paused = false;
  #ended = false;
  #peerEnded = false;

  constructor(options: VirtualPairOptions, random: () => number, name: string) {
    this.#options = options;
    this.#random = random;
    this.localAddress = { path: name };
  }

  get remoteAddress() {
    return this.peer.localAddress;
  }

  start(host: TransportHost<Uint8Array>): void {
    spoilsLoans.add(this.info);
    this.#host = host;
    host.opened();
  }

  defer(task: () => void): void {
    asyncScheduler.schedule(task);
  }

  write(batch: Data[], done: () => void): void {
    for (const data of batch) {
      for (let rest = toBytes(data); rest.length > 0;) {
        let size = rest.length;
        while (size > 1 && this.#happens('split')) size = 1 + Math.floor(this.#random() * (size - 1));
        const bytes = new Uint8Array(rest.subarray(0, size));
        rest = rest.subarray(size);
        if (this.#happens('corrupt')) bytes[Math.floor(this.#random() * size)] ^= 1 << Math.floor(this.#random() * 8);
        this.#bytesUnderWay += size;
        this.#send(this.#happens('reset') ? { signal: 'reset' } : { bytes });
      }
    }
    if (this.#bytesUnderWay <= WINDOW) done();
    else this.#done = done;
  }

  pause(): void {
    this.#paused = true;
  }

  resume(): void {
    this.#paused = false;
    this.peer.#timer.start(0);
  }

  end(): void {
    this.#ended = true;
    this.#send({ signal: 'end' });
    this.#closeIfBothEnded();
  }

  abort(clean: boolean): void {
    this.#host = undefined;
    if (!clean) this.#underWay.takeAll();
    if (!clean || !this.#ended) this.#send({ signal: clean ? 'end' : 'reset' });
    this.resume();
  }

  #happens(fault: 'split' | 'stall' | 'corrupt' | 'reset'): boolean {
    return this.#random() < (this.#options[fault] ?? 0);
  }

  #send(piece: { bytes: Uint8Array } | { signal: 'end' | 'reset' }): void {
    const { delayMs = 0, jitterMs = 0, stallMs = 1000 } = this.#options;
    this.#lastAt = Math.max(this.#lastAt, now() + delayMs + Math.floor(this.#random() * (jitterMs + 1)));
    if (this.#happens('stall')) this.#lastAt += stallMs;
    this.#underWay.push({ ...piece, at: this.#lastAt });
    if (!this.#timer.running) this.#timer.start(0);
  }

  #deliver(): void {
    const { peer } = this;
    for (let piece; (piece = this.#underWay.peek());) {
      if (piece.at > now()) this.#timer.start(piece.at - now());
      if (piece.at > now() || (peer.#paused && 'bytes' in piece)) break;
      this.#underWay.shift();
      if ('bytes' in piece && peer.#host) {
        this.#bytesUnderWay -= piece.bytes.length;
        peer.#host.received(piece.bytes);
      } else if ('signal' in piece && piece.signal === 'end') {
        peer.#peerEnded = true;
        peer.#host?.inputClosed();
        peer.#closeIfBothEnded();
      } else for (const end of [this, peer]) end.#reset();
    }
    const done = this.#done;
    if (!done || this.#bytesUnderWay > WINDOW) return;
    this.#done = undefined;
    done();
  }

  #reset(): void {
    const host = this.#host;
    this.#host = this.#done = undefined;
    this.#underWay.takeAll();
    host?.closed(new RxwireError('ECONNRESET', 'The virtual link was reset'));
  }

  #closeIfBothEnded(): void {
    if (this.#ended && this.#peerEnded) this.#host?.closed();
  }
}
