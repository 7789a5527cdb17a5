// All that the page can ask for. Both are pulled streams: a page that does not read is not worked for.
import { setTimeout } from 'node:timers/promises';
import type { Schema } from '../codecs/schema';
import { routeBuilder } from '../gateway/server/routes';
import { now } from '../support/clock';
import type { Census } from './census';
import { listingOf } from './listing';
import { SORT_KEYS, type Frame, type ListQuery, type Listing } from './model';
import type { Registry } from './registry';

const FRAME_MS = 200;
const MAX_SEARCH = 200;

function schema<T>(expected: string, accepts: (value: Partial<T> | null | undefined) => boolean): Schema<T, T> {
  const validate = (value: unknown) =>
    accepts(value as Partial<T>) ? { value: value as T } : { issues: [{ message: `Expected ${expected}` }] };
  return { '~standard': { validate } };
}

const isCount = (value: unknown) => Number.isSafeInteger(value) && Number(value) >= 0;
const ID = schema<number>("a session's id", isCount);
const QUERY = schema<ListQuery>('{ sort, descending, search, page }', (query) => {
  const { sort, descending, search, page } = query ?? {};
  const isSearch = typeof search === 'string' && search.length <= MAX_SEARCH;
  return SORT_KEYS.some((key) => key === sort) && typeof descending === 'boolean' && isSearch && isCount(page);
});

/** It keeps no process alive, and ends early with the stream. */
const pause = (ms: number, signal: AbortSignal) =>
  setTimeout(ms, undefined, { ref: false, signal }).catch(() => undefined);

export function routesOf(registry: Registry, census: Census) {
  async function* list(query: ListQuery, signal: AbortSignal): AsyncGenerator<Listing> {
    while (!signal.aborted) {
      const rows = await census.rows();
      const start = now();
      const listing = listingOf(rows, query);
      census.charge(now() - start);
      yield { ...listing, causes: registry.closes.causes };
      await pause(Math.max(census.freshMs + 1, FRAME_MS), signal);
    }
  }

  async function* session(id: number, signal: AbortSignal): AsyncGenerator<Frame> {
    const live = registry.sessions.find(({ channel }) => channel.id === id);
    const recording = registry.recordings.view(id, live);
    if (!recording) {
      yield { close: registry.closes.find(id) };
      return;
    }
    try {
      for (let after = 0; !signal.aborted;) {
        const { close } = recording;
        const recorded = recording.frame(after);
        after = recorded.marbles.at(-1)?.number ?? after;
        yield { close, recorded };
        if (close) return;
        await pause(FRAME_MS, signal);
      }
    } finally {
      registry.recordings.leave(recording);
    }
  }

  const route = routeBuilder();
  return {
    list: route.stream({ input: QUERY, handle: (query, { signal }) => list(query, signal) }),
    session: route.stream({ input: ID, handle: (id, { signal }) => session(id, signal) }),
  };
}

export type Routes = ReturnType<typeof routesOf>;
