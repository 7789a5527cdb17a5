import type { SessionCore } from './core';
import { once } from './once';

interface Waiter {
  /** How many of the tickets that were out when it came are still out. */
  left: number;
  readonly issued: number;
  readonly task: () => void;
}

/** Keeps track of the written bytes that wait inside one filter. */
export class Retained {
  readonly #core: SessionCore<unknown, never>;
  #issued = 0;
  #out = 0;
  #bytes = 0;
  #waiters: Waiter[] = [];
  #abandoned = false;

  constructor(core: SessionCore<unknown, never>) {
    this.#core = core;
  }

  add(bytes: number): () => void {
    const ticket = this.#issued++;
    this.#out++;
    this.#bytes += bytes;
    this.#core.writer.retain(bytes);
    return once(() => {
      if (this.#abandoned) return;
      this.#out--;
      this.#bytes -= bytes;
      this.#core.writer.retain(-bytes);
      if (this.#waiters.length === 0) return;
      const due = this.#waiters.filter((waiter) => ticket < waiter.issued && --waiter.left === 0);
      this.#waiters = this.#waiters.filter(({ left }) => left > 0);
      for (const { task } of due) task();
    });
  }

  /** Runs `task` once everything retained so far has been let go. */
  afterwards(task: () => void): void {
    if (this.#out === 0) task();
    else this.#waiters.push({ left: this.#out, issued: this.#issued, task });
  }

  abandon(): void {
    this.#abandoned = true;
    this.#core.writer.retain(-this.#bytes);
    this.#out = this.#bytes = 0;
    for (const { task } of this.#waiters.splice(0)) task();
  }
}
