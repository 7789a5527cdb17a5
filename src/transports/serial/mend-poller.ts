import type { EventEmitter } from 'node:events';

/** What `@serialport/bindings-cpp` waits with on Unix. */
export interface Poller extends EventEmitter {
  poll(flags?: number): void;
}

const EVENTS = [
  ['readable', 1],
  ['writable', 2],
  ['disconnect', 4],
] as const;

/**
 * The poller watches only for what it was last asked, so a write that waits would stop the reads, and the reverse.
 * It also calls back without running promise jobs, which then wait for whatever next wakes the process.
 */
export function mendPoller(poller: Poller, isOpen: () => boolean): void {
  const poll = poller.poll.bind(poller);
  // One listener of each event is ours.
  poller.poll = (flags = 0) =>
    poll(EVENTS.reduce((all, [event, flag]) => (poller.listenerCount(event) > 1 ? all | flag : all), flags));
  for (const [event] of EVENTS) {
    poller.on(event, (error) =>
      setImmediate(() => {
        // After an event it watches for all else that it was ever asked, and would spin during a read hold.
        if (!error && isOpen()) poller.poll();
      }),
    );
  }
}
