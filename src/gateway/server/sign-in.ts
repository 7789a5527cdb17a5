import type { Channel } from '../../contracts/channel';
import type { FilterContext, Timer } from '../../contracts/filter';
import { wallTime } from '../../support/clock';
import { TEXT, checkValue, required, rule } from '../../support/options';
import type { SendAways } from '../hubs/send-aways';
import { Refusal } from './refusal';

export interface SignInSettings {
  readonly authenticate: ((credentials: unknown, channel: Channel<never>) => unknown) | undefined;
  readonly userOf: ((identity: unknown) => string) | undefined;
  readonly expiresAt: ((identity: unknown) => Date | number | undefined) | undefined;
  readonly sendAways: SendAways | undefined;
  readonly handshakeTimeoutMs: number;
}

export interface SignInHost {
  askForCredentials(): void;
  /** Tells the client why, and ends all its work. */
  turnAway(error: unknown): void;
  /** Closes gracefully, so that the client signs in anew. */
  startOver(): void;
  report(error: unknown): void;
}

/** The client is first asked this long before the end, or at half time if that is later. Then at each half time. */
const LEAD_MS = 60_000;
const MIN_INTERVAL_MS = 100;
const LAST_MOMENT_MS = 1000;
// A token's `exp` is in seconds, which would be a day in 1970.
const TIME = rule(
  'a Date, or milliseconds since 1970',
  (time) => Number(time) > (typeof time === 'number' ? 1e11 : -1),
);

/** Who a connection's client is, and for how long. */
export class SignIn {
  identity: unknown = undefined;
  readonly #context: FilterContext<never, never>;
  readonly #settings: SignInSettings;
  readonly #host: SignInHost;
  #user: string | undefined;
  #endsAt = Infinity;
  #timer: Timer | undefined;
  #state = 'settled' as 'settled' | 'asked' | 'checking' | 'over';
  #stopWatching: (() => void) | undefined;

  constructor(context: FilterContext<never, never>, settings: SignInSettings, host: SignInHost) {
    this.#context = context;
    this.#settings = settings;
    this.#host = host;
  }

  /** Rejects if the client may not come in. */
  async begin(credentials: unknown): Promise<void> {
    const { sendAways } = this.#settings;
    const heard = sendAways?.count ?? 0;
    const { identity, user, lifeMs } = await this.#check(credentials);
    if (this.#state === 'over') return;
    if (lifeMs <= 0) throw new Refusal('UNAUTHORIZED', 'The credentials have expired');
    this.identity = identity;
    this.#user = user;
    this.#lastFor(lifeMs);
    if (!sendAways || user === undefined) return;
    // `authenticate` may have looked before the user was sent away.
    const missed = sendAways.since(heard, user);
    if (missed) throw refusalOf(missed);
    this.#stopWatching = sendAways.watch(user, (notice) =>
      this.#context.run(() => (notice ? this.#host.turnAway(refusalOf(notice)) : this.#doubt())),
    );
  }

  /** Credentials that were not asked for are ignored, since checking them costs. */
  async renew(credentials: unknown): Promise<void> {
    if (this.#state !== 'asked') return;
    this.#state = 'checking';
    try {
      const { identity, user, lifeMs } = await this.#check(credentials);
      if (this.#isOver()) return;
      // The streams that are running were allowed to someone else.
      if (user !== this.#user) this.#host.startOver();
      else {
        this.identity = identity;
        this.#lastFor(lifeMs);
      }
    } catch (error) {
      if (this.#isOver()) return;
      if (!(error instanceof Refusal)) this.#host.report(error);
      // Credentials that have only just run out may be fresh on a new link, as a cookie is.
      else if (this.#endsAt - this.#context.now() < LAST_MOMENT_MS) this.#host.startOver();
      else this.#host.turnAway(error);
    }
    if (!this.#isOver()) this.#state = 'settled';
  }

  /** The calls that are being finished can still be sent away. */
  stopRenewing(): void {
    this.#state = 'over';
    this.#timer?.cancel();
  }

  stop(): void {
    this.stopRenewing();
    this.#stopWatching?.();
  }

  #isOver(): boolean {
    return this.#state === 'over';
  }

  async #check(credentials: unknown) {
    const { authenticate, userOf, expiresAt, sendAways, handshakeTimeoutMs } = this.#settings;
    const doubts = sendAways?.doubts;
    const identity: unknown = await authenticate?.(credentials, this.#context.channel);
    if (authenticate && !identity) throw new Refusal('UNAUTHORIZED', 'The credentials were refused');
    const [user, end] = [userOf?.(identity), expiresAt?.(identity)];
    if (userOf) checkValue('gateway', 'what userOf gives', user, required(TEXT));
    checkValue('gateway', 'what expiresAt gives', end, TIME);
    const trustMs = sendAways?.doubts === doubts ? Infinity : handshakeTimeoutMs;
    const lifeMs = Math.min(Number(end ?? Infinity) - wallTime(), trustMs);
    return { identity, user, lifeMs };
  }

  #lastFor(lifeMs: number): void {
    this.#endsAt = this.#context.now() + lifeMs;
    this.#plan();
  }

  #plan(): void {
    const left = this.#endsAt - this.#context.now();
    if (left !== Infinity) this.#timer ??= this.#context.timer(() => this.#due());
    this.#timer?.start(Math.min(Math.max(left - LEAD_MS, left / 2, MIN_INTERVAL_MS), left));
  }

  #due(): void {
    if (this.#context.now() >= this.#endsAt) {
      this.#host.startOver();
      return;
    }
    this.#plan();
    if (this.#state === 'checking') return;
    this.#state = 'asked';
    this.#host.askForCredentials();
  }

  /** The hub has lost notices, so this user may have been sent away. */
  #doubt(): void {
    if (this.#isOver()) return;
    this.#endsAt = Math.min(this.#endsAt, this.#context.now() + this.#settings.handshakeTimeoutMs);
    this.#plan();
  }
}

/** Clients of every release stay away after UNAUTHORIZED. */
function refusalOf({ reason, mayReturn }: { reason: string; mayReturn: boolean }): Refusal {
  return new Refusal(mayReturn ? 'SENT_AWAY' : 'UNAUTHORIZED', reason);
}
