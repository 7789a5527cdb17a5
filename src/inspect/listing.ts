import { PAGE_SIZE, type ListQuery, type Listing, type Row } from './model';

/** One page of the rows that match, and the sums over all rows. */
export function listingOf(all: readonly Row[], query: ListQuery): Omit<Listing, 'causes'> {
  const { sort, descending, search } = query;
  const words = search.toLowerCase().split(/\s+/).filter(Boolean);
  const sign = descending ? -1 : 1;
  const rows = all
    .filter((row) => words.length === 0 || matches(row, words))
    .sort((a, b) => (a[sort] === b[sort] ? a.id - b.id : a[sort] < b[sort] ? -sign : sign));
  const page = Math.min(query.page, Math.max(Math.ceil(rows.length / PAGE_SIZE) - 1, 0));
  const total = {
    sessions: all.length,
    held: 0,
    queuedBytes: 0,
    bytesIn: 0,
    bytesOut: 0,
    messagesIn: 0,
    messagesOut: 0,
  };
  for (const row of all) {
    total.held += Number(row.holder !== '');
    total.queuedBytes += row.queuedBytes;
    total.bytesIn += row.bytesIn;
    total.bytesOut += row.bytesOut;
    total.messagesIn += row.messagesIn;
    total.messagesOut += row.messagesOut;
  }
  return { total, matches: rows.length, page, rows: rows.slice(page * PAGE_SIZE, (page + 1) * PAGE_SIZE) };
}

/** A word such as "#12" is that id and no other. */
function matches({ id, source, remote, state, holder }: Row, words: readonly string[]): boolean {
  const text = `${id} ${source} ${remote} ${state} ${holder && `held ${holder}`}`.toLowerCase();
  return words.every((word) => (/^#\d+$/.test(word) ? word === `#${id}` : text.includes(word)));
}
