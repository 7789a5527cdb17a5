import { BehaviorSubject, switchMap, tap, type Observable } from 'rxjs';
import type { GatewayClient } from '../../gateway/client/types';
import { PAGE_SIZE, type ListQuery, type Listing, type Row, type SortKey } from '../model';
import type { Routes } from '../routes';
import { drawCauses } from './causes';
import { byId, dataOf, html, update, type Child } from './dom';
import { bytes, duration, short, whole } from './format';

interface Column {
  readonly title: string;
  /** `extra` ones are left out in a narrow window. */
  readonly classes: string;
  cell(row: Row): Child;
}

const orDash = (value: number, format: (value: number) => string) => (value ? format(value) : html('span', 'nil', '–'));
const perSecond = (count: number) => `${bytes(count)}/s`;
const COLUMNS: Record<SortKey, Column> = {
  id: { title: 'Id', classes: 'id', cell: ({ id }) => html('a', { href: `#${id}` }, `${id}`) },
  source: { title: 'Source', classes: 'text', cell: ({ source }) => source },
  remote: { title: 'Peer', classes: 'address extra', cell: ({ remote }) => remote },
  state: { title: 'State', classes: 'word extra', cell: ({ state }) => html('span', `state ${state}`, state) },
  bytesIn: { title: 'In', classes: 'number', cell: (row) => orDash(row.bytesIn, perSecond) },
  bytesOut: { title: 'Out', classes: 'number extra', cell: (row) => orDash(row.bytesOut, perSecond) },
  messagesIn: { title: 'Msg/s in', classes: 'number extra', cell: (row) => orDash(row.messagesIn, short) },
  messagesOut: { title: 'Msg/s out', classes: 'number extra', cell: (row) => orDash(row.messagesOut, short) },
  queuedBytes: { title: 'Queued', classes: 'number extra', cell: (row) => orDash(row.queuedBytes, bytes) },
  ageMs: { title: 'Age', classes: 'number extra', cell: ({ ageMs }) => duration(ageMs) },
  heldMs: {
    title: 'Held by',
    classes: 'holder',
    cell: ({ holder, heldMs }) =>
      holder && html('span', { class: 'badge', title: holder }, `${holder} · ${duration(heldMs)}`),
  },
};

const query = new BehaviorSubject<ListQuery>({ sort: 'id', descending: false, search: '', page: 0 });
const ask = (change: Partial<ListQuery>) => query.next({ ...query.value, page: 0, ...change });
let shownPage = 0;
/** The session that was under the pointer when it went down, since rows may move before it comes up. */
let pressed: string | undefined;

byId('search').oninput = ({ target }) => ask({ search: (target as HTMLInputElement).value });
byId('previous').onclick = () => ask({ page: Math.max(shownPage - 1, 0) });
byId('next').onclick = () => ask({ page: shownPage + 1 });
byId('sessions').onpointerdown = (event) => (pressed = dataOf(event, 'id'));
byId('sessions').onclick = (event) => {
  const sort = dataOf(event, 'sort') as SortKey | undefined;
  const { value } = query;
  if (sort)
    ask({ sort, descending: sort === value.sort ? !value.descending : /number|holder/.test(COLUMNS[sort].classes) });
  else if (pressed && !(event.target instanceof HTMLAnchorElement)) location.hash = pressed;
};

/** Draws the live sessions and the recent closes, while it is subscribed to. */
export function showList(client: GatewayClient<Routes>): Observable<unknown> {
  return query.pipe(
    switchMap((asked) => client.stream('list', asked, { credit: 2 }).pipe(tap((all) => draw(all, asked)))),
  );
}

function draw({ total, matches, page, rows, causes }: Listing, asked: ListQuery): void {
  const tile = (title: string, value: string, more: string, classes = '') =>
    html('div', classes, html('dt', {}, title), html('dd', {}, value, html('small', {}, more)));
  update(
    byId('totals'),
    tile('Sessions', whole(total.sessions), ''),
    tile('Held', whole(total.held), '', total.held > 0 ? 'held' : ''),
    tile('Received', perSecond(total.bytesIn), `${short(total.messagesIn)} msg/s`),
    tile('Written', perSecond(total.bytesOut), `${short(total.messagesOut)} msg/s`),
    tile('Queued', bytes(total.queuedBytes), ''),
  );

  const columns = Object.entries(COLUMNS);
  const head = columns.map(([key, { title, classes }]) => {
    const order = key === asked.sort && (asked.descending ? 'descending' : 'ascending');
    return html(
      'th',
      { class: classes, 'aria-sort': order },
      html('button', { type: 'button', 'data-sort': key }, title),
    );
  });
  const body = rows.map((row) =>
    html('tr', { 'data-id': row.id }, ...columns.map(([, column]) => html('td', column.classes, column.cell(row)))),
  );
  update(byId('sessions'), html('thead', {}, html('tr', {}, ...head)), html('tbody', {}, ...body));

  const first = (shownPage = page) * PAGE_SIZE;
  const none =
    total.sessions > 0
      ? 'No session matches.'
      : 'No session is open on the acceptors and connectors that are attached.';
  update(byId('range'), matches > 0 && `${whole(first + 1)}–${whole(first + rows.length)} of ${whole(matches)}`);
  byId('previous').toggleAttribute('disabled', page === 0);
  byId('next').toggleAttribute('disabled', first + rows.length >= matches);
  Object.assign(byId('none'), { hidden: matches > 0, textContent: none });
  drawCauses(causes);
}
