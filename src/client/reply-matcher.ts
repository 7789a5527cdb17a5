import { Fifo } from '../support/fifo';

/** How replies find their requests when they may come in any order. The client chooses the ids, from 1 up. */
export interface IdMatching<In, Out> {
  /** The message to send for `request`, with `id` in it. */
  tag(request: Out, id: number): Out;
  /** The id in a reply; undefined for a message that answers nothing. */
  idOf(message: In): number | undefined;
  /** For protocols with a small id field. An id is not used again until its reply has come. Default 2^53 - 1. */
  maxId?: number;
}

/** The requests that have been sent on one link and not answered. */
export interface ReplyMatcher<In, Out, Request> {
  /** How many places are taken, also by requests that have been given up. */
  readonly size: number;
  readonly full: boolean;
  /** Sends through `write`, and only then notes the request. */
  send(request: Request, message: Out, write: (message: Out) => void): void;
  /** The request that `message` answers; null if that is no longer known; undefined if it is no reply. */
  take(message: In): Request | null | undefined;
  /** Nobody waits for its reply, which may still come. */
  giveUp(request: Request): void;
  /** Its reply will not come. */
  forget(request: Request): void;
}

/** A request that is given up keeps its place in line, so that its reply cannot go to the next. */
export class OrderMatcher<In, Out, Request> implements ReplyMatcher<In, Out, Request> {
  readonly #line = new Fifo<Request>();
  readonly #max: number;

  constructor(max: number) {
    this.#max = max;
  }

  get size(): number {
    return this.#line.length;
  }

  get full(): boolean {
    return this.size >= this.#max;
  }

  send(request: Request, message: Out, write: (message: Out) => void): void {
    write(message);
    this.#line.push(request);
  }

  take(): Request | undefined {
    return this.size > 0 ? this.#line.shift() : undefined;
  }

  giveUp(): void {
    // It stays in line.
  }

  forget(request: Request): void {
    for (const other of this.#line.takeAll()) if (other !== request) this.#line.push(other);
  }
}

/** How many ids may be kept for requests that have been given up. */
const MAX_GIVEN_UP = 65_536;

export class IdMatcher<In, Out, Request> implements ReplyMatcher<In, Out, Request> {
  readonly #matching: IdMatching<In, Out>;
  readonly #max: number;
  readonly #keepsIds: boolean;
  /** A request that was given up stays here to keep its id from being used again. */
  readonly #byId = new Map<number, Request>();
  readonly #ids = new Map<Request, number>();
  readonly #awaited = new Set<Request>();
  #lastId = 0;

  /** With `watchesLateReplies`, a request that was given up is known until it is forgotten, though ids are plenty. */
  constructor(matching: IdMatching<In, Out>, max: number, watchesLateReplies: boolean) {
    this.#matching = matching;
    this.#max = max;
    this.#keepsIds = watchesLateReplies || matching.maxId !== undefined;
  }

  get size(): number {
    return this.#byId.size;
  }

  get full(): boolean {
    const places = Math.min(this.#matching.maxId ?? Infinity, this.#max + MAX_GIVEN_UP);
    return this.#awaited.size >= this.#max || this.size >= places;
  }

  send(request: Request, message: Out, write: (message: Out) => void): void {
    do this.#lastId = (this.#lastId % (this.#matching.maxId ?? Number.MAX_SAFE_INTEGER)) + 1;
    while (this.#byId.has(this.#lastId));
    write(this.#matching.tag(message, this.#lastId));
    this.#byId.set(this.#lastId, request);
    this.#ids.set(request, this.#lastId);
    this.#awaited.add(request);
  }

  take(message: In): Request | null | undefined {
    const id = this.#matching.idOf(message);
    if (id === undefined) return undefined;
    const request = this.#byId.get(id);
    if (request) this.forget(request);
    return request ?? null;
  }

  giveUp(request: Request): void {
    if (this.#keepsIds) this.#awaited.delete(request);
    else this.forget(request);
  }

  forget(request: Request): void {
    this.#byId.delete(this.#ids.get(request) ?? 0);
    this.#ids.delete(request);
    this.#awaited.delete(request);
  }
}
