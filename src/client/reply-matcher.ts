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
  /** The request that `message` answers; null if that has been given up; undefined if there is none. */
  take(message: In): Request | null | undefined;
  giveUp(request: Request): void;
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
}

export class IdMatcher<In, Out, Request> implements ReplyMatcher<In, Out, Request> {
  readonly #matching: IdMatching<In, Out>;
  readonly #max: number;
  /** Null keeps the id of a request that was given up from being used again. */
  readonly #byId = new Map<number, Request | null>();
  readonly #ids = new Map<Request, number>();
  #lastId = 0;

  constructor(matching: IdMatching<In, Out>, max: number) {
    this.#matching = matching;
    this.#max = max;
  }

  get size(): number {
    return this.#byId.size;
  }

  get full(): boolean {
    return this.#ids.size >= this.#max || this.size >= Math.min(this.#matching.maxId ?? Infinity, this.#max + 65_536);
  }

  send(request: Request, message: Out, write: (message: Out) => void): void {
    do this.#lastId = (this.#lastId % (this.#matching.maxId ?? Number.MAX_SAFE_INTEGER)) + 1;
    while (this.#byId.has(this.#lastId));
    write(this.#matching.tag(message, this.#lastId));
    this.#byId.set(this.#lastId, request);
    this.#ids.set(request, this.#lastId);
  }

  take(message: In): Request | null | undefined {
    const id = this.#matching.idOf(message);
    if (id === undefined) return undefined;
    const request = this.#byId.get(id);
    this.#byId.delete(id);
    if (request) this.#ids.delete(request);
    return request ?? null;
  }

  giveUp(request: Request): void {
    const id = this.#ids.get(request);
    this.#ids.delete(request);
    if (id === undefined) return;
    if (this.#matching.maxId === undefined) this.#byId.delete(id);
    else this.#byId.set(id, null);
  }
}
