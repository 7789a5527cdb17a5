import type { SessionCore } from '../session/core';
import { Fifo } from '../support/fifo';

interface Ticket {
  out: boolean;
  /** What waits for this ticket and all before it. */
  tasks: (() => void)[] | undefined;
}

/** Keeps track of the written bytes that wait inside one filter. */
export class Retained {
  readonly #core: SessionCore<unknown, never>;
  /** From the oldest that is still out. */
  readonly #tickets = new Fifo<Ticket>();
  #newest: Ticket | undefined;
  #bytes = 0;

  constructor(core: SessionCore<unknown, never>) {
    this.#core = core;
  }

  add(bytes: number): () => void {
    const ticket: Ticket = (this.#newest = { out: true, tasks: undefined });
    this.#tickets.push(ticket);
    this.#count(bytes);
    return () => {
      if (!ticket.out) return;
      ticket.out = false;
      this.#count(-bytes);
      while (this.#tickets.peek()?.out === false) for (const task of this.#tickets.shift().tasks ?? []) task();
    };
  }

  /** Runs `task` once everything retained so far has been let go. */
  afterwards(task: () => void): void {
    if (this.#newest && this.#tickets.length > 0) (this.#newest.tasks ??= []).push(task);
    else task();
  }

  abandon(): void {
    const tickets = this.#tickets.takeAll();
    for (const ticket of tickets) ticket.out = false;
    this.#core.giveUp(this.#bytes);
    this.#count(-this.#bytes);
    for (const task of tickets.flatMap(({ tasks }) => tasks ?? [])) task();
  }

  #count(bytes: number): void {
    this.#bytes += bytes;
    this.#core.writer.retain(bytes);
  }
}
