import { weightOf } from '../queues/write-queue';
import type { SessionCore } from '../session/core';
import type { Writer } from '../session/writer';
import { Fifo } from '../support/fifo';

interface Holder {
  readonly session: SessionCore;
  readonly finishes: boolean;
}

interface Ticket {
  /** The session that counts the bytes; undefined once they have been let go. */
  session: SessionCore | undefined;
  readonly bytes: number;
  /** What waits for this ticket and all before it. */
  tasks: (() => void)[] | undefined;
}

/** Keeps track of the written bytes that wait inside one filter. */
export class Retained {
  bytes = 0;
  readonly #stage: Holder;
  /** From the oldest that is still out. */
  readonly #tickets = new Fifo<Ticket>();
  #newest: Ticket | undefined;

  constructor(stage: Holder) {
    this.#stage = stage;
  }

  add(bytes: number): () => void {
    const { session } = this.#stage;
    const ticket: Ticket = (this.#newest = { session, bytes, tasks: undefined });
    this.#tickets.push(ticket);
    this.bytes += bytes;
    count(session.writer, bytes, 1);
    return () => {
      // A filter that paces what is left at a close is our own delay, and one that must end.
      const { deadline } = session.life;
      if (ticket.session && this.#stage.finishes && deadline?.running) deadline.start(session.limits.closeTimeoutMs);
      this.#release(ticket);
    };
  }

  /** Runs `task` once everything retained so far has been let go. */
  afterwards(task: () => void): void {
    if (this.#newest && this.#tickets.length > 0) (this.#newest.tasks ??= []).push(task);
    else task();
  }

  abandon(): void {
    for (let ticket; (ticket = this.#tickets.peek());) {
      // A link that is gone has had them counted with the rest of its queue.
      if (ticket.session?.life.link !== 'gone') ticket.session?.life.lose(ticket.bytes);
      this.#release(ticket);
    }
  }

  #release(ticket: Ticket): void {
    if (ticket.session) {
      this.bytes -= ticket.bytes;
      count(ticket.session.writer, -ticket.bytes, -1);
    }
    ticket.session = undefined;
    while (this.#tickets.length > 0 && !this.#tickets.peek()?.session)
      for (const task of this.#tickets.shift().tasks ?? []) task();
  }
}

/** Counts what waits inside a filter as queued; negative numbers stop counting it. */
function count(writer: Writer, bytes: number, messages: number): void {
  if (writer.discarded) return;
  const retained = (writer.retained ??= { bytes: 0, messages: 0, weight: 0 });
  retained.weight = weightOf((retained.bytes += bytes), (retained.messages += messages));
  if (messages > 0) writer.grew();
  else writer.schedule();
}
