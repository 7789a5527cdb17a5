import { Observable, type Subscriber } from 'rxjs';
import { byteLength } from '../../bytes/data';
import { RxwireError, codeOf } from '../../errors';
import { now, wallTime } from '../../support/clock';
import { deliverFrom } from '../../support/origin';
import { SchedulerTimer } from '../../support/time';
import type { Member, PresenceEvent } from '../protocol';
import { toJson } from '../values';
import type { Board } from './history';
import type { Joining } from './hub';

type Visitor = Subscriber<PresenceEvent>;

interface Joined {
  readonly id: string;
  readonly json: string;
  /** By the wall clock of its node. */
  readonly at: number;
}

/** For each id, the one that joined last. All nodes must pick the same. */
function newest(all: Iterable<Joined>): Map<string, Joined> {
  const byId = new Map<string, Joined>();
  for (const joined of all) {
    const { at = -Infinity, json = '' } = byId.get(joined.id) ?? {};
    if (joined.at > at || (joined.at === at && joined.json > json)) byId.set(joined.id, joined);
  }
  return byId;
}

/** A gateway answers it by sending the client to another node. */
export class HubClosed extends RxwireError {
  constructor() {
    super('CLOSED', 'The hub is closed');
  }
}

const MAX_MEMBER_BYTES = 1024;
/** In one topic, on one node. Each change costs the whole list. */
const MAX_MEMBERS = 10_000;
/** Changes are gathered for this long, and one topic's posts are at least `SPACING_MS` apart. */
const GATHER_MS = 5;
const SPACING_MS = 100;
const RETRY_MS = 500;

/** The presence of all topics, as one node knows it. */
export class Rooms {
  readonly #board: Board | undefined;
  readonly #rooms = new Map<string, Room>();
  #joinedAt = 0;
  #closed = false;

  constructor(board: Board | undefined) {
    this.#board = board;
  }

  enter(name: string, joining: Joining<unknown> | undefined): Observable<PresenceEvent> {
    const member = joining && { id: joining.id, json: toJson({ id: joining.id, info: joining.info }) };
    if (member && byteLength(member.json) > MAX_MEMBER_BYTES)
      throw new RxwireError('UNENCODABLE', `A member's id and info are over the limit of ${MAX_MEMBER_BYTES} bytes`);
    return new Observable((visitor) => {
      if (this.#closed) throw new HubClosed();
      const room = this.#rooms.get(name) ?? new Room(name, this.#board, () => this.#rooms.delete(name));
      this.#rooms.set(name, room);
      this.#joinedAt = Math.max(wallTime(), this.#joinedAt + 0.001);
      room.add(visitor, member && { ...member, at: this.#joinedAt });
    });
  }

  async close(): Promise<void> {
    this.#closed = true;
    await Promise.all([...this.#rooms.values()].map((room) => room.close()));
  }
}

/**
 * One topic. A node posts its whole list and gets those of the others, on each change and from time to time. So a
 * notice that is lost, a store that forgets and a node that dies are all put right by the next post.
 */
class Room {
  readonly #name: string;
  readonly #board: Board | undefined;
  readonly #forget: () => void;
  readonly #timer = new SchedulerTimer(() => void (this.#posting = this.#post()));
  /** Those who have had their snapshot, and those who wait for it. */
  readonly #told = new Set<Visitor>();
  readonly #new = new Set<Visitor>();
  readonly #own = new Map<Visitor, Joined>();
  /** The JSON of each member, by id, as the visitors have it. */
  #members = new Map<string, string>();
  #state = 'resting' as 'resting' | 'due' | 'posting' | 'outdated' | 'gone';
  #posting: Promise<void> | undefined;
  #postedAt = -Infinity;
  /** The members of the other nodes, when they were last heard of, and until when that is not believed to be all. */
  #others: Joined[] = [];
  #heardAt = -Infinity;
  #partialUntil = -Infinity;
  #unwatch: (() => void) | undefined;

  constructor(name: string, board: Board | undefined, forget: () => void) {
    this.#name = name;
    this.#board = board;
    this.#forget = forget;
  }

  add(visitor: Visitor, member: Joined | undefined): void {
    if (member && this.#own.size >= MAX_MEMBERS)
      throw new RxwireError('TOO_MANY', `A topic has ${MAX_MEMBERS} members on this node, which is the limit`);
    this.#new.add(visitor);
    if (member) this.#own.set(visitor, member);
    this.#changed();
    visitor.add(() => {
      this.#new.delete(visitor);
      this.#told.delete(visitor);
      if (this.#own.delete(visitor) || this.#isEmpty) this.#changed();
    });
  }

  async close(): Promise<void> {
    this.#failAll(new HubClosed());
    await this.#posting;
    if (this.#state !== 'gone') await this.#post();
  }

  get #isEmpty(): boolean {
    return this.#told.size + this.#new.size === 0;
  }

  readonly #changed = (): void => {
    if (this.#state === 'posting') this.#state = 'outdated';
    if (this.#state !== 'resting') return;
    this.#state = 'due';
    this.#timer.start(Math.max(this.#postedAt + SPACING_MS - now(), GATHER_MS));
  };

  async #post(): Promise<void> {
    // One that was never posted has nothing to take down.
    const board = this.#isEmpty && !this.#unwatch ? undefined : this.#board;
    const own = newest(this.#own.values());
    const waiting = [...this.#new];
    let restMs = board?.renewalMs ?? Infinity;
    this.#state = 'posting';
    this.#timer.cancel();
    this.#unwatch ??= board?.watch(this.#name, this.#changed);
    try {
      const post = Array.from(own.values(), ({ at, json }) => `[${at},${json}]`);
      const others = await board?.post(this.#name, own.size === 0 ? '' : `[${post.join()}]`);
      const all = newest([...this.#takeOthers(others ?? [], restMs), ...own.values()]);
      this.#tell(new Map(Array.from(all, ([id, { json }]) => [id, json])), waiting);
    } catch (error) {
      this.#heardAt = -Infinity;
      if (codeOf(error) === 'HUB_UNAVAILABLE') restMs = RETRY_MS;
      else this.#failAll(error);
    }
    this.#rest(restMs, own.size > 0 && restMs !== RETRY_MS);
  }

  /** After the store was away, the posts of live nodes have lapsed too. They get the time to post again. */
  #takeOthers(posts: string[], renewalMs: number): Joined[] {
    const heard = posts
      .flatMap((post) => JSON.parse(post) as [number, Member][])
      .map(([at, member]) => ({ at, id: member.id, json: JSON.stringify(member) }));
    if (now() - this.#heardAt > 2 * renewalMs && this.#others.length > 0) this.#partialUntil = now() + renewalMs;
    this.#heardAt = now();
    return (this.#others = now() < this.#partialUntil ? [...newest([...this.#others, ...heard]).values()] : heard);
  }

  #rest(restMs: number, isPosted: boolean): void {
    const isOutdated = this.#state === 'outdated';
    this.#postedAt = now();
    // If the store is away, the post lapses by itself.
    if (this.#isEmpty && !isPosted) {
      this.#state = 'gone';
      this.#unwatch?.();
      this.#forget();
      return;
    }
    this.#state = 'resting';
    if (isOutdated) this.#changed();
    else this.#timer.start(restMs);
  }

  #tell(members: Map<string, string>, waiting: Visitor[]): void {
    const before = this.#members;
    const parse = (json: string) => JSON.parse(json) as Member;
    const events: PresenceEvent[] = [];
    for (const [id, json] of before) if (!members.has(id)) events.push({ type: 'leave', member: parse(json) });
    for (const [id, json] of members) if (before.get(id) !== json) events.push({ type: 'join', member: parse(json) });
    this.#members = members;
    deliverFrom(undefined, () => {
      for (const visitor of this.#told) for (const event of events) visitor.next(event);
      let all: Member[] | undefined;
      for (const visitor of waiting) {
        if (!this.#new.delete(visitor)) continue;
        this.#told.add(visitor);
        visitor.next({ type: 'snapshot', members: [...(all ??= Array.from(members.values(), parse))] });
      }
    });
  }

  #failAll(error: unknown): void {
    for (const visitor of [...this.#told, ...this.#new]) visitor.error(error);
  }
}
