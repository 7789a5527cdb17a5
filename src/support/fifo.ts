/** A queue whose `shift` is O(1) at any length. Most hold one item, and then need no array. */
export class Fifo<T> {
  length = 0;
  #first: T | undefined;
  #rest: (T | undefined)[] | undefined;
  #head = 0;

  push(item: T): void {
    if (this.length++ === 0) this.#first = item;
    else (this.#rest ??= []).push(item);
  }

  peek(): T | undefined {
    return this.#first;
  }

  /** The queue must not be empty. */
  shift(): T {
    const first = this.#first;
    const rest = this.#rest;
    this.length--;
    this.#first = rest?.[this.#head];
    if (rest) {
      rest[this.#head++] = undefined;
      if (this.length < 2 || (this.#head >= 32 && this.#head >= this.length)) {
        this.#rest = this.length < 2 ? undefined : rest.slice(this.#head);
        this.#head = 0;
      }
    }
    return first as T;
  }

  /** Removes and returns everything. */
  takeAll(): T[] {
    return Array.from({ length: this.length }, () => this.shift());
  }
}

/** The items of `fifo`, which stay in it. */
export function itemsOf<T>(fifo: Fifo<T>): T[] {
  const items = fifo.takeAll();
  for (const item of items) fifo.push(item);
  return items;
}
