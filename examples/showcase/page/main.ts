import { takeUntil, takeWhile, timer } from 'rxjs';
import { connectGateway, connectWebSocket } from 'rxwire';
import { concatMap } from 'rxwire/operators';
import type { Reading, ShowcaseRoutes } from '../routes';
import { MeterCard, find } from './meter-card';

const MAX_CARDS = 60;
const client = connectGateway<ShowcaseRoutes>(connectWebSocket({ url: '/live' }), { maxDelayMs: 2000 });
const cards = new Map<string, MeterCard>();
let received = 0;

function show(selector: string, text: string | number, className = ''): void {
  Object.assign(find(selector), { textContent: text.toLocaleString(), className });
}

/** An event's id starts with the time at which it was published. */
const timeOf = ({ id }: { id: string }) => parseInt(id);

function log(line: string, at = Date.now()): void {
  const item = document.createElement('li');
  item.append(Object.assign(document.createElement('time'), { textContent: new Date(at).toLocaleTimeString() }), line);
  find('#log').prepend(item);
  find('#log').children.item(100)?.remove();
}
const logError = (error: Error) => log(error.message);

function cardOf(meter: string): MeterCard | undefined {
  if (!cards.has(meter) && cards.size < MAX_CARDS) {
    const card = new MeterCard(meter, (action) => void client.call('command', { meter, action }).catch(logError));
    cards.set(meter, card);
    find('#meters').append(card.element);
    if (cards.size === MAX_CARDS) log(`This page shows no more than ${MAX_CARDS} meters`);
  }
  return cards.get(meter);
}

// While this waits the stream gets no credit, and the server keeps only each meter's newest reading.
const render = concatMap(async ({ meter, watts }: Reading) => {
  cardOf(meter)?.add(watts);
  received++;
  if ((find('#slow') as HTMLInputElement).checked) await new Promise((resolve) => setTimeout(resolve, 200));
});

client.stream('readings', undefined, { credit: 16 }).pipe(render).subscribe({ error: logError });
const openedAt = Date.now();
client
  .stream('recent')
  .pipe(
    takeWhile((event) => timeOf(event) < openedAt),
    takeUntil(timer(5000)),
  )
  .subscribe({
    next(event) {
      if (event.type === 'message') cardOf(event.value.meter)?.add(event.value.watts, timeOf(event));
    },
    error: logError,
  });
client.states.subscribe(({ state }) => show('#state', state, state));
client.stream('log').subscribe({
  next: (event) =>
    event.type === 'message' ? log(event.value, timeOf(event)) : log('Some events may have been missed here'),
  error: logError,
});
client.stream('flow').subscribe({
  next({ node, queued, dropped, rss }) {
    show('#node', node);
    show('#queued', queued, queued > 0 ? 'busy' : '');
    show('#dropped', dropped, dropped > 0 ? 'busy' : '');
    show('#memory', `${Math.round(rss / 2 ** 20)} MiB`);
  },
  error: logError,
});

setInterval(() => cards.forEach((card) => card.draw()), 100);
setInterval(() => {
  show('#rate', received);
  received = 0;
}, 1000);
