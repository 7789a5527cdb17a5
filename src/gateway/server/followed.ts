import { RxwireError } from '../../errors';
import { FUNCTION, checkOptions, integer, required, rule, ANYTHING, OBJECT } from '../../support/options';
import { isPromiseLike } from '../../support/promise-like';
import { SchedulerTimer } from '../../support/time';
import type { FeedSink, Turns } from '../hubs/feed';
import type { Entry } from '../hubs/history';
import type { HistoryHub } from '../hubs/history-hub';
import { isPosition, type Start } from '../protocol';
import { frame } from '../values';
import type { Outlet, Producer } from './producers';
import type { TopicChoice } from './routes';

const RULES = {
  topic: required(ANYTHING),
  last: integer(0),
  since: rule(
    "a topic event's id or a Date",
    (value) => isPosition(value) || Number((value as Partial<Date> | null)?.getTime?.()) >= 0,
  ),
  filter: FUNCTION,
  member: OBJECT,
};
/** A subscriber is told its position after this many messages that are not for it, or this long after the first. */
const MAX_SKIPPED = 32;
const MAX_SKIPPED_MS = 1000;

export function followed(hub: HistoryHub, chosen: unknown, start: Start, outlet: Outlet, turns: Turns): Producer {
  const choice = (OBJECT.accepts(chosen) ? chosen : { topic: chosen }) as TopicChoice<unknown>;
  checkOptions("route.topic's handle", choice, RULES);
  const { topic, last, since, filter, member } = choice;
  const sink = filter ? new FilteringSink(outlet, turns, hub, filter) : new TopicSink(outlet, turns, hub);
  const presence = member && hub.presence(topic, { member });
  const floor = typeof since === 'object' ? `${Math.max(since.getTime() - 1, 0)}-${'9'.repeat(15)}` : since;
  const feed = hub.follow(topic, { after: start.after, missed: start.again === true, last, floor }, sink);
  const present = presence?.subscribe({ error: (error: unknown) => outlet.fail(error) });
  return {
    resume: feed.resume,
    stop() {
      sink.stop?.();
      present?.unsubscribe();
      return feed.stop();
    },
  };
}

class TopicSink implements FeedSink {
  constructor(
    protected readonly outlet: Outlet,
    readonly turns: Turns,
    protected readonly hub: HistoryHub,
  ) {}

  get room(): number {
    return this.outlet.room;
  }

  at(position: string): void {
    this.stop?.();
    this.outlet.note(frame(['at', this.outlet.id, position]));
  }

  gap(position: string): void {
    this.stop?.();
    this.outlet.send(frame(['gap', this.outlet.id, position]));
  }

  message(entry: Entry): void {
    const { id } = this.outlet;
    if (entry.wire?.stream !== id)
      entry.wire = { stream: id, message: frame(['message', id, entry.id], entry.packed, this.hub.serializer) };
    this.outlet.send(entry.wire.message);
  }

  end(error: unknown): void {
    if (error) this.outlet.fail(error);
    else this.outlet.disconnect();
  }

  /** Forgets a position that was still to be told. */
  stop?(): void;
}

/** A subscriber must learn how far it has got, or after a reconnection it would ask for history that has gone. */
class FilteringSink extends TopicSink {
  readonly #filter: (value: unknown) => unknown;
  readonly #timer = new SchedulerTimer(() => this.at(this.#position));
  #position = '';
  #skipped = 0;

  constructor(outlet: Outlet, turns: Turns, hub: HistoryHub, filter: (value: unknown) => unknown) {
    super(outlet, turns, hub);
    this.#filter = filter;
  }

  override message(entry: Entry): void {
    try {
      const passes = this.#filter(this.hub.sharedValueOf(entry));
      // A promise is truthy, and would let everything through.
      if (isPromiseLike(passes)) {
        passes.then(undefined, () => undefined);
        throw new RxwireError('INVALID_STATE', "A topic's filter must answer at once, not with a promise");
      }
      if (passes) {
        this.stop();
        super.message(entry);
        return;
      }
    } catch (error) {
      this.outlet.fail(error);
      return;
    }
    this.#position = entry.id;
    if (++this.#skipped === MAX_SKIPPED) this.at(entry.id);
    else if (!this.#timer.running) this.#timer.start(MAX_SKIPPED_MS);
  }

  override stop(): void {
    this.#timer.cancel();
    this.#skipped = 0;
  }
}
